"""How to read a file, for the cases that the file itself does not settle: the table [file]."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

FileType = Literal["csv", "json", "lines", "parquet", "arrow", "npy"]


class FileSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How `mousse detect` and `mousse produce` read a file. Unset, each is found from the file."""

    type: Annotated[
        FileType | None,
        Meta(description="What the file holds. `lines` is one message to a line, in any format."),
    ] = None
    encoding: Annotated[
        str | None,
        Meta(description="Encoding of text without a byte-order mark, such as `cp1251` or `gbk`."),
    ] = None
    delimiter: Annotated[
        str | None, Meta(description="The character between a table's fields, or `tab`.")
    ] = None
    decimal: Annotated[
        Literal[".", ","] | None, Meta(description="The decimal mark of a table's numbers.")
    ] = None
    header: Annotated[
        Annotated[int, Meta(ge=0)] | None,
        Meta(description="The line that holds the column names, from 1; 0 if none does."),
    ] = None
    pad_short_rows: Annotated[
        bool,
        Meta(description="Pad a short row with gaps, and do not reject it."),
    ] = False
    serial_dates: Annotated[
        bool | None,
        Meta(description="The time column counts days as spreadsheets do: 45292.5 is in 2024."),
    ] = None

    def __post_init__(self) -> None:
        if self.separator is not None and (
            len(self.separator.encode()) != 1 or self.separator in '"\r\n\0'
        ):
            raise ValueError(f"delimiter is {self.delimiter!r}, but must be one character or tab")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"there is no encoding {self.encoding!r}; try utf-8, utf-16, cp1252 or gbk"
            ) from None

    @property
    def separator(self) -> str | None:
        """`delimiter` as a character."""
        return "\t" if self.delimiter in ("tab", r"\t") else self.delimiter
