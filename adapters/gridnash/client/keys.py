"""The keys with which a link is encrypted by CURVE."""

import os
from dataclasses import dataclass, field

import zmq
from zmq.auth import load_certificate

from gridnash._errors import InputError


@dataclass(frozen=True)
class Keys:
    server: bytes
    public: bytes
    secret: bytes = field(repr=False)


def read_keys(server_key: str | bytes | None, key_file: str | os.PathLike[str] | None) -> Keys | None:
    """Without a file, the client gets a new pair."""
    if server_key is None:
        if key_file is not None:
            raise InputError("`key_file` needs `server_key`, the daemon's public key")
        return None
    if not zmq.has("curve"):
        raise InputError("this libzmq was built without CURVE; install pyzmq from a wheel")
    server = (server_key.encode() if isinstance(server_key, str) else server_key).strip()
    if not _is_key(server):
        raise InputError("`server_key` is no key; give the 40 characters that `gridnash keygen` printed for the daemon")
    if key_file is None:
        return Keys(server, *zmq.curve_keypair())
    try:
        secret = load_certificate(key_file)[1]
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"`key_file` cannot be read: {error}; make one with `gridnash keygen FILE`") from None
    if secret is None or not _is_key(secret):
        raise InputError(f"`key_file` {key_file} has no valid `secret-key`; make one with `gridnash keygen FILE`")
    return Keys(server, zmq.curve_public(secret), secret)


def _is_key(text: bytes) -> bool:
    try:
        return len(text) == 40 and bool(zmq.curve_public(text))
    except (ValueError, zmq.ZMQError):
        return False
