"""The Python client of an SMCP gateway."""

from ._client import SMCPClient, ToolList, ToolResult
from ._errors import (
    AttestationError,
    EnvelopeError,
    PolicyError,
    RefusalError,
    RPCError,
    SMCPConnectionError,
    SMCPError,
    UnavailableError,
)

__all__ = [
    "AttestationError",
    "EnvelopeError",
    "PolicyError",
    "RPCError",
    "RefusalError",
    "SMCPClient",
    "SMCPConnectionError",
    "SMCPError",
    "ToolList",
    "ToolResult",
    "UnavailableError",
]
