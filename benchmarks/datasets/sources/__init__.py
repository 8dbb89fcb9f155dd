"""One conversion for each set: a function from `Fetch` to the set's entities."""

from collections.abc import Callable

from benchmarks.datasets.download import Fetch
from benchmarks.datasets.entity import Entity
from benchmarks.datasets.sources import (
    abilene,
    bgp,
    cisco_fabric,
    cisco_leaf7,
    jumpstarter,
    ms_cloud,
    nab,
    nezha,
    online_retail,
    petshop,
    servers,
    skab,
    solar,
)

SETS: dict[str, Callable[[Fetch], list[Entity]]] = {
    "abilene": abilene.convert,
    "asd": servers.convert_asd,
    "bgp": bgp.convert,
    "cisco_fabric": cisco_fabric.convert,
    "cisco_leaf7": cisco_leaf7.convert,
    "jumpstarter": jumpstarter.convert,
    "ms_cloud": ms_cloud.convert,
    "nab": nab.convert,
    "nezha": nezha.convert,
    "online_retail": online_retail.convert,
    "petshop": petshop.convert,
    "skab": skab.convert,
    "smd": servers.convert_smd,
    "smd_more": servers.convert_smd_more,
    "solar": solar.convert,
}
