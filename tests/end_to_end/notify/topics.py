"""An incidents topic and a consumer group's offsets, with no broker."""

import time
from types import SimpleNamespace

import numpy as np

from bytewax_mousse.notify.page_store import PageStore
from bytewax_mousse.settings.notify import NotifySettings
from mousse_connectors.schemas import encode
from tests.pipeline.pages.records import incidents


class Topic(PageStore):
    def __init__(self, *records, delivered=None, **settings):
        super().__init__(NotifySettings(**settings), delivered or {})
        self.records = []
        if records:
            self.publish(*records)

    def publish(self, *records, seconds_ago=0):
        values = [encode(incidents(each)) for each in records]
        offsets = len(self.records) + np.arange(len(values))
        stamps = np.full(len(values), time.time_ns() - seconds_ago * 10**9)
        self.records += records
        self.add(
            SimpleNamespace(
                topic="t", partition=0, offsets=offsets, timestamps=stamps, values=values
            )
        )
        return self.page_set()


class SavedOffsets:
    def __init__(self):
        self.offsets, self.words = {}, set()

    def read(self):
        return self.offsets, self.words

    def write(self, offsets, metadata=""):
        self.offsets, self.words = offsets, set(metadata.split())
