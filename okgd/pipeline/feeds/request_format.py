"""Validates the JSON object of an operator's request."""

from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from okgd.pipeline.events import REQUEST_KEY, Request
from okgd.pipeline.feeds.rejections import RecordError
from okgd.pipeline.feeds.source_catalog import check_graph_name

_REQUEST: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="control")])


def read_request(graph: str, document: dict[str, Any]) -> Request:
    """Return the request in a document, or raise RecordError. Unknown keys are passed over."""
    check_graph_name(graph)
    try:
        # With REQUEST_KEY present, a key that happens to be called `id` is not taken for it.
        return _REQUEST.validate_python({REQUEST_KEY: None} | document | {"graph": graph})
    except ValidationError as error:
        problem = error.errors()[0]
        where = "".join(f"{key}: " for key in problem["loc"][1:2])
        raise RecordError("malformed", f"the request is not valid: {where}{problem['msg']}") from None
