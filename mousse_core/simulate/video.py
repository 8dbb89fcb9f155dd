"""A video of the sun: bright regions that slowly wander and pulse, and one small sudden flare.

It stands in for the paper's solar video, which is not available, and has the same size.

>>> video = solar_video(30, flare_at=20, shape=(24, 32))
>>> video.values.shape, video.planted[0].row
((30, 768), 20)
"""

import numpy as np
from numpy.typing import NDArray

from mousse_core.simulate.stream import Planted, Simulated

SHAPE = (232, 292)

REGIONS = 12
NOISE = 0.01  # A region's peak is 0.3 to 1.
FLARE_PEAK = 0.5  # Dimmer than the brightest regions, so that brightness alone cannot find it.
FLARE_RADIUS = 0.03  # As a part of the frame's height and width.
FLARE_RISE, FLARE_DECAY = 3, 40  # In frames.


def solar_video(
    frames: int, *, flare_at: int | None = None, shape: tuple[int, int] = SHAPE, seed: int = 0
) -> Simulated:
    """One row per frame, its pixels in row-major order.

    The flare's planted features are the pixels within two of its radii.
    """
    if flare_at is not None and not 0 <= flare_at < frames:
        raise ValueError(f"the flare at frame {flare_at} lies outside the {frames} frames")
    rng = np.random.default_rng(seed)
    t = np.arange(frames)[:, None]

    def sway() -> NDArray[np.float64]:
        periods, phases = rng.uniform(150, 400, REGIONS), rng.random(REGIONS)
        return np.asarray(np.sin(2 * np.pi * (t / periods + phases)))

    radii = rng.uniform(0.04, 0.12, REGIONS)
    down, across = (
        _profiles(rng.uniform(0.1, 0.9, REGIONS) + 0.003 * sway(), radii, pixels)
        for pixels in shape
    )
    brightness = rng.uniform(0.3, 1, REGIONS) * (1 + 0.03 * sway())
    video = (down * brightness[..., None]).transpose(0, 2, 1) @ across
    for frame in video:
        frame += rng.normal(0, NOISE, shape)

    planted = []
    if flare_at is not None:
        spot = np.outer(*(_profiles(rng.uniform(0.2, 0.8), FLARE_RADIUS, size) for size in shape))
        for age, frame in enumerate(video[flare_at:], start=1):
            frame += FLARE_PEAK * min(age / FLARE_RISE, 1) * np.exp(-age / FLARE_DECAY) * spot
        pixels = np.flatnonzero(spot > np.exp(-2))
        planted.append(Planted(flare_at, tuple(pixels.tolist()), "flare"))
    names = [f"pixel.{index}" for index in range(shape[0] * shape[1])]
    return Simulated(video.reshape(frames, -1), names, planted)


def _profiles(
    centres: float | NDArray[np.float64], radii: float | NDArray[np.float64], pixels: int
) -> NDArray[np.float64]:
    """Gaussian profiles along one axis of the frame, which is added as the last."""
    distance = np.linspace(0, 1, pixels) - np.expand_dims(centres, -1)
    return np.asarray(np.exp(-((distance / np.expand_dims(radii, -1)) ** 2) / 2))
