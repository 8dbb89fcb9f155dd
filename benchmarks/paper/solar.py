"""A real solar flare, and the figure that shows how a flare is found and located."""

from typing import Any

import numpy as np
import pyarrow.csv as csv
import pyarrow.parquet as pq
from numpy.typing import NDArray

from benchmarks.paper.run import Run
from benchmarks.tables import print_table
from mousse_core import Change, Detector, Result
from mousse_core.evaluate.scoring import EARLY, UNSCORED, LabelledSpan, score_alarms
from mousse_core.state.parameters import FIRST_RESIDUALS

PAPER: dict[str, Any] = {"preset": "paper", "epsilon": 0.3, "mu": 0.3, "alpha": 0.85}
METHODS: dict[str, dict[str, Any]] = {
    "Default": {},
    "Paper preset": PAPER,
    "Single subspace": {**PAPER, "max_leaves": 1},
}
HEADER = ["", "Leaves at onset", "False alarms", "First alarm in time", "All alarms"]

SHAPE = (50, 100)
WHITE = 255  # The paper scales its pixels to the range of its simulations, about 0 to 1.
PAPERS_FACTOR = 1e-4
SHOWN_FRAME = 230  # The flare grows gradually, and is plain to the eye by then.


def _direction(result: Result, change: Change) -> str:
    """The paper's test is two-sided, so a residual that falls raises an alarm too."""
    before_judging = result.residual[result.threshold == 0][-FIRST_RESIDUALS:]
    since_onset = result.residual[change.onset_seq : change.seq + 1]
    return "up" if since_onset.mean() > before_judging[before_judging > 0].mean() else "down"


def _timely(result: Result, incidents: list[LabelledSpan]) -> Change | None:
    flare = next(incident for incident in incidents if incident.kind != UNSCORED)
    return next((c for c in result.changes if flare.start - EARLY <= c.seq < flare.deadline), None)


def _pixel(index: int) -> str:
    return str(divmod(index, SHAPE[1]))


def verdict(name: str, result: Result, incidents: list[LabelledSpan]) -> list[object]:
    """A row under `HEADER`, by the scoring rule of the accuracy benchmark."""
    flare = next(incident for incident in incidents if incident.kind != UNSCORED)
    alarms = [change.seq for change in result.changes]
    score = score_alarms(alarms, incidents, len(result.seq))
    in_time = _timely(result, incidents)
    first = str(in_time.seq) if in_time else "none"
    if in_time and name != "Default":  # Its null moves, so there is no one level to compare with.
        first += f", e {_direction(result, in_time)}"
    return [name, result.leaves[flare.start], score.false_alarms, first, len(alarms)]


def draw(
    run: Run, name: str, frames: NDArray[Any], results: dict[str, Result], onset: int, shown: int
) -> None:
    """`frames` has shape (frames, height, width)."""
    with run.figure(name, 2, 1 + len(results)) as (maps, histories):
        maps[0].imshow(frames[shown], cmap="gray")
        maps[0].set_title(f"Frame {shown}")
        for column, (method, result) in enumerate(results.items(), start=1):
            assert result.residual_vector is not None
            residuals = result.residual_vector[shown].reshape(frames.shape[1:])
            reach = np.abs(residuals).max()
            maps[column].imshow(residuals, cmap="RdBu_r", vmin=-reach, vmax=reach)
            maps[column].set_title(f"{method}: residual map")
            judged = np.flatnonzero(result.threshold)
            residual, share = (
                result.residual[judged],
                result.score[judged] / result.threshold[judged],
            )
            histories[0].plot(judged, residual / np.median(residual), label=method)
            histories[column].plot(judged, share, color=f"C{column - 1}")
            histories[column].axhline(1, color="tab:red", linestyle="--")
            histories[column].set(title="score / threshold", ylim=(0, 2))
        histories[0].set_title("$e_t$ / its median")
        histories[0].legend(fontsize=7)
        for image, history in zip(maps, histories, strict=True):
            image.axis("off")
            history.axvline(onset, color="grey", linestyle=":")
            history.set(xlabel="frame; the onset is dotted", xlim=(0, len(frames)))


def real_flare(run: Run) -> None:
    if run.data is None:
        print("\nThe real solar flare was left out: give the data folder as the first argument.")
        return
    table = pq.read_table(run.data / "solar" / "series.parquet").drop_columns(["entity", "time"])
    pixels = np.column_stack([column.to_numpy() for column in table.columns])
    labels = csv.read_csv(run.data / "solar" / "labels.csv").to_pylist()
    incidents = [LabelledSpan(label["start"], label["end"], label["kind"]) for label in labels]
    onset = next(incident.start for incident in incidents if incident.kind != UNSCORED)
    results = {
        name: Detector(residual_vector=True, **settings).update_many(pixels / WHITE)
        for name, settings in METHODS.items()
    }
    to_the_letter = Detector(**PAPER).update_many(pixels * PAPERS_FACTOR)
    everything = {**results, "Paper preset, pixels times 1e-4": to_the_letter}
    rows = []
    for name, result in everything.items():
        change = _timely(result, incidents)
        named = _pixel(change.features[0].index) if change else ""
        rows.append([*verdict(name, result, incidents), named])
    centre = _pixel(int(np.argmax(pixels[SHOWN_FRAME].astype(float) - pixels[onset])))
    print_table(
        f"The real flare at {centre}, model-labelled from near frame {onset} of {len(pixels)}",
        [*HEADER, "Pixel that the timely alarm names first"],
        rows,
    )
    draw(run, "solar", pixels.reshape(-1, *SHAPE), results, onset, SHOWN_FRAME)
