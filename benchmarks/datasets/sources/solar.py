"""NASA's video of a solar flare, with a feature for each pixel. The onset is model-labelled."""

import numpy as np

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, Label, unscored

SOURCE = Repository(
    "saeedmohseni97/pca-glr-solarflare-detector", "066e540a9d0433097528557c70293a61c686e47b"
)
HEIGHT, WIDTH = 50, 100
UNSCORED_FRAMES = 100
ONSET_FRAME = 162  # The flare begins gradually, so this is good to about 30 frames.


def convert(fetch: Fetch) -> list[Entity]:
    import av  # Only this set needs it.

    with av.open(fetch(SOURCE, "Dataset/zoom_in_video.mp4")) as video:
        frames = [
            frame.to_ndarray(format="gray", width=WIDTH, height=HEIGHT).ravel()
            for frame in video.decode(video=0)
        ]
    pixels = [f"r{row}c{column}" for row in range(HEIGHT) for column in range(WIDTH)]
    labels = [unscored(UNSCORED_FRAMES), Label(ONSET_FRAME, len(frames), "flare")]
    return [Entity("sun", np.arange(len(frames)), pixels, np.array(frames), labels)]
