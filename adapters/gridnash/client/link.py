"""The link to a daemon over ZeroMQ: time-outs and retries. The protocol makes sending a request again harmless."""

import json
import time
from collections.abc import Callable
from contextlib import suppress

import zmq

from gridnash._errors import InputError, UnreachableError
from gridnash.client.keys import Keys
from gridnash.client.process import DaemonProcess
from gridnash.client.results import Message

# A daemon that runs accepts a connection at once, however long it computes.
CONNECT_SECONDS = 5.0
FAREWELL_SECONDS = 2.0
BUSY_SECONDS = 0.5
POLL_MILLISECONDS = 50


class _Silence(Exception):
    """One attempt got no reply."""


class SocketLink:
    def __init__(
        self,
        endpoint: str,
        token: str | None,
        timeout: float,
        retries: int,
        process: DaemonProcess | None = None,
        keys: Keys | None = None,
    ) -> None:
        self.endpoint = endpoint
        self._credentials = {"token": token} if token else {}
        self._timeout = timeout
        self._retries = retries
        self._process = process
        self._keys = keys
        self._socket: zmq.Socket[bytes] | None = None

    def ask(self, request: Message) -> Message:
        retries = 0
        while True:
            try:
                reply = self._attempt(request, self._timeout)
                if reply.get("code") != "busy" or retries >= self._retries:
                    return reply
                time.sleep(min(BUSY_SECONDS * 2**retries, self._timeout))
            except _Silence as silence:
                if self._process is not None:
                    self._process.check()
                if retries >= self._retries:
                    attempts = f"{retries + 1} attempts" if retries else "one attempt"
                    raise UnreachableError(f"no reply from {self.endpoint} in {attempts}: {silence}") from None
            retries += 1

    def close(self, farewell: Message | None) -> None:
        try:
            if farewell is not None and self._socket is not None:
                with suppress(_Silence, UnreachableError):
                    self._attempt(farewell, FAREWELL_SECONDS)
        finally:
            self._disconnect()
            if self._process is not None:
                self._process.stop()

    def _attempt(self, request: Message, timeout: float) -> Message:
        payload = json.dumps(request | self._credentials, allow_nan=False).encode()
        try:
            return self._exchange(self._socket or self._connect(), payload, timeout)
        except BaseException:
            # Also after Ctrl-C: a late reply must not be taken for that of the next request.
            self._disconnect()
            raise

    def _exchange(self, socket: zmq.Socket[bytes], payload: bytes, timeout: float) -> Message:
        def is_connected() -> bool:
            return bool(socket.poll(0, zmq.POLLOUT))

        if not self._wait(lambda: socket.poll(POLL_MILLISECONDS, zmq.POLLOUT), min(timeout, CONNECT_SECONDS)):
            raise _Silence(self._advice())
        with suppress(zmq.Again):
            socket.send_multipart([b"", payload], zmq.DONTWAIT)
        if not self._wait(lambda: socket.poll(POLL_MILLISECONDS) or not is_connected(), timeout):
            raise _Silence(f"it was silent for {timeout:g} s; if it needs longer, raise `timeout`")
        if not socket.poll(0):
            raise _Silence("the connection was lost; look at the daemon's log")
        with suppress(ValueError):
            reply = json.loads(socket.recv_multipart()[-1])
            if isinstance(reply, dict) and "type" in reply:
                return reply
        raise UnreachableError(f"what answers at {self.endpoint} is no gridnash daemon; check the address")

    def _advice(self) -> str:
        """To libzmq's caller, a daemon that refuses the handshake looks like none."""
        if self._keys is None:
            return (
                "no daemon listens there; start one with `gridnash serve`, or check the address. "
                "One that was started with --key-file needs `server_key`"
            )
        return (
            "no daemon listens there that takes these keys; check the address and `server_key`. If the daemon has "
            f"--client-keys, they must list the key of `key_file`; this client's is {self._keys.public.decode()}"
        )

    def _wait(self, is_ready: Callable[[], int], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not is_ready():
            if self._process is not None:
                self._process.check()
            if time.monotonic() > deadline:
                return False
        return True

    def _connect(self) -> zmq.Socket[bytes]:
        # Unlike REQ, a DEALER with IMMEDIATE is writable exactly while its peer is there.
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        self._socket = socket
        socket.setsockopt(zmq.IMMEDIATE, 1)
        socket.setsockopt(zmq.LINGER, 0)
        socket.setsockopt(zmq.IPV6, "[" in self.endpoint)
        if self._keys is not None:
            socket.setsockopt(zmq.CURVE_SERVERKEY, self._keys.server)
            socket.setsockopt(zmq.CURVE_PUBLICKEY, self._keys.public)
            socket.setsockopt(zmq.CURVE_SECRETKEY, self._keys.secret)
        try:
            socket.connect(self.endpoint)
        except zmq.ZMQError as error:
            raise InputError(f"endpoint {self.endpoint!r}: {error}; write it like tcp://127.0.0.1:5555") from None
        return socket

    def _disconnect(self) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            socket.close()
