"""moto's in-memory S3 on loopback, plus the rules of Amazon S3 that DuraStore relies on and moto lacks. Prints its port."""
import base64
import hashlib
import http.client
import logging
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn
from urllib.parse import quote

from moto.moto_server.werkzeug_app import BackendRequest, MotoRequestHandler, create_backend_app
from moto.s3 import responses
from moto.s3.exceptions import S3ClientError
from werkzeug.serving import make_server

Reply = tuple[int, dict[str, str], str | bytes]
Headers = list[tuple[str, str]]

META = "x-amz-meta-"
SPELLING = {name.lower(): name for name in "Accept-Ranges Content-Encoding Content-Length Content-Range Content-Type ETag Last-Modified".split()}
S3 = responses.S3Response
moto_metadata, moto_put = responses.metadata_from_headers, S3._key_response_put


def user_metadata(headers: Mapping[str, str]) -> dict[str, str]:
    return {name.lower(): value for name, value in headers.items() if name.lower().startswith(META)}


def metadata(headers: Mapping[str, str]) -> dict[str, str]:
    """moto drops names with a star, and DuraStore ends every name with one."""
    found = moto_metadata(headers)
    found.update(user_metadata(headers))
    return found


def refuse(code: str) -> NoReturn:
    raise type(code, (S3ClientError,), {"code": code, "message": code})()


def put(self: S3, query: dict[str, Any], key: str) -> Reply:
    if sum(len(name) - len(META) + len(value) for name, value in user_metadata(self.headers).items()) > 2048:
        refuse("MetadataTooLarge")
    digest = self.headers.get("Content-MD5")
    if digest and not query and base64.b64decode(digest) != hashlib.md5(self.body or b"").digest():
        refuse("BadDigest")
    return moto_put(self, query, key)


def listing(self: S3) -> Reply:
    """moto's own has no cap of 1000, fails on a '%' in the prefix or last key, and is slow. DuraStore reads only the keys."""
    ask = self.request.args
    prefix, marker, most = ask.get("prefix", ""), ask.get("marker", ""), min(int(ask.get("max-keys", 1000)), 1000)
    keys = sorted(k for k in list(self.backend.get_bucket(self.bucket_name).keys) if k.startswith(prefix) and k > marker)
    rows = "".join(f"<Contents><Key>{quote(k)}</Key></Contents>" for k in keys[:most])
    return 200, {"Content-Type": "application/xml"}, f"<ListBucketResult><EncodingType>url</EncodingType>{rows}</ListBucketResult>"


responses.metadata_from_headers, S3._key_response_put, S3.list_objects = metadata, put, listing
BackendRequest.want_form_data_parsed = False  # a body is content, whatever its type
http.client._MAXHEADERS = 1000
S3.get_current_account = lambda self: re.search(r"localkey(\d{12})", self.headers["Authorization"])[1]
moto = create_backend_app("s3")


def app(environ: dict[str, Any], start: Callable[[str, Headers], Any]) -> Iterable[bytes]:
    """DuraStore turns each reply header that it does not recognise, by exact spelling, into a property."""
    def tidy(status: str, headers: Headers) -> Any:
        return start(status, [(SPELLING.get(k.lower(), k), v) for k, v in headers if k.lower() in SPELLING or k.lower().startswith(META)])
    return moto(environ, tidy)


logging.getLogger("werkzeug").setLevel(logging.ERROR)
server = make_server("127.0.0.1", 0, app, threaded=True, request_handler=MotoRequestHandler)
print(server.server_port, flush=True)
server.serve_forever()
