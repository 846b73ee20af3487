"""A sheet as a client sends it, and the check that reading it will take bounded room."""

import base64
import io
import zipfile
from typing import Annotated

from pydantic import Field

from ..data.files.sources import is_packed
from ..desk.messages import Message
from ..errors import InputError

MAX_UNPACKED_BYTES = 64 * 2**20  # of a workbook, which is room for as many rows as a desk holds


class SentSheet(Message):
    """Either the `content` of a file, or `text` that was pasted."""

    name: Annotated[str | None, Field(max_length=255, description="Only for messages.")] = None
    content: Annotated[str | None, Field(description="The file's bytes, in base64.")] = None
    text: Annotated[str | None, Field(description="Rows of cells, under a header.")] = None


def opened(sent: SentSheet) -> io.BytesIO:
    """The sheet as a stream, which no reader can take for a path or an address."""
    content = _bytes_of(sent)
    if is_packed(content):
        _require_small_workbook(content)
    return io.BytesIO(content)


def _bytes_of(sent: SentSheet) -> bytes:
    if sent.text is not None and sent.content is None:
        return sent.text.encode()
    if sent.content is None or sent.text is not None:
        raise InputError("Send either content, which is a file in base64, or text.")
    try:
        return base64.b64decode("".join(sent.content.split()), validate=True)
    except ValueError:
        raise InputError("The content is not base64.") from None


def _require_small_workbook(content: bytes) -> None:
    """Of the packed formats, only a workbook says beforehand how much it will unpack to."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        sizes = {}
    if not content.startswith(b"PK") or "[Content_Types].xml" not in sizes:
        raise InputError(
            "The service reads text, such as CSV, and .xlsx workbooks. This file is damaged, "
            "compressed or of another kind. Save it as one of those."
        )
    if sum(sizes.values()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"The workbook unpacks to over {MAX_UNPACKED_BYTES // 2**20} MiB. Save the orders "
            "in a file of their own."
        )
