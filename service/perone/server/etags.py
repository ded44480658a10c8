"""Entity tags in the headers of conditional requests (RFC 9110, section 13)."""


def matches(etag: str, header: str, *, weakly: bool) -> bool:
    """Whether a header's list names this ETag. If-None-Match compares weakly, If-Match does not."""
    listed = {tag.strip() for tag in header.split(",")}
    return "*" in listed or etag in listed or (weakly and f"W/{etag}" in listed)


def document_etag(definition: bytes) -> str:
    """The ETag of the document with this digest. Learning and outages do not change it."""
    return f'"{definition.hex()}"'
