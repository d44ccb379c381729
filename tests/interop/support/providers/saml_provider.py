"""pysaml2 as an identity provider. It reads one order as JSON, and prints the result as JSON."""

import json
import sys
from functools import partial
from urllib.parse import parse_qsl, urlsplit

from saml2 import BINDING_HTTP_POST, BINDING_HTTP_REDIRECT, entity
from saml2.config import IdPConfig
from saml2.metadata import entity_descriptor
from saml2.saml import (
    AUTHN_PASSWORD_PROTECTED,
    NAME_FORMAT_URI,
    NAMEID_FORMAT_PERSISTENT,
    NameID,
)
from saml2.server import Server
from saml2.sigver import verify_redirect_signature
from saml2.xmldsig import DIGEST_SHA256, SIG_RSA_SHA256

ORIGIN = "https://idp.example"
CIPHERS = {"cbc": "http://www.w3.org/2001/04/xmlenc#aes256-cbc", "gcm": "http://www.w3.org/2009/xmlenc11#aes256-gcm"}


def configuration(order):
    first, *others = order["keys"]
    idp = {
        "endpoints": {
            "single_sign_on_service": [(f"{ORIGIN}/sso", BINDING_HTTP_REDIRECT)],
            "single_logout_service": [(f"{ORIGIN}/slo", BINDING_HTTP_REDIRECT)],
        },
        "policy": {"default": {"name_form": NAME_FORMAT_URI, "lifetime": {"minutes": 5}}},
    }
    settings = {
        "entityid": ORIGIN,
        "service": {"idp": idp},
        "key_file": f"{first}.key",
        "cert_file": f"{first}.pem",
        "additional_cert_files": [f"{name}.pem" for name in others],
    }
    if "app" in order:
        settings["metadata"] = {"inline": [order["app"]]}
    return IdPConfig().load(settings)


def signed_query(server, app, url):
    """The query of a message in the Redirect binding, whose signature must be the app's."""
    query = dict(parse_qsl(urlsplit(url).query))
    certificates = server.metadata.certs(app, "any", "signing")
    if not any(verify_redirect_signature(query, server.sec.sec_backend, text) for _, text in certificates):
        raise ValueError("the message's signature is not the app's")
    return query


def encrypt_with(server, cipher):
    """pysaml2 has no setting for the cipher, and would use Triple DES."""
    entity.pre_encryption_part = partial(entity.pre_encryption_part, msg_enc=CIPHERS[cipher])
    server.sec.encrypt_assertion = partial(server.sec.encrypt_assertion, key_type="aes-256")


def respond(server, app, order):
    answer = {"in_response_to": None}
    forced = False
    if "request" in order:
        query = signed_query(server, app, order["request"])
        request = server.parse_authn_request(query["SAMLRequest"], BINDING_HTTP_REDIRECT).message
        answer["in_response_to"] = request.id
        forced = request.force_authn == "true"

    if "encrypt" in order:
        encrypt_with(server, order["encrypt"])
    sha1 = order.get("sha1", False)
    response = server.create_authn_response(
        order["attributes"],
        destination=server.metadata.assertion_consumer_service(app, BINDING_HTTP_POST)[0]["location"],
        sp_entity_id=app,
        name_id=NameID(format=NAMEID_FORMAT_PERSISTENT, text=order["subject"]),
        authn={"class_ref": AUTHN_PASSWORD_PROTECTED},
        sign_response="response" in order["sign"],
        sign_assertion="assertion" in order["sign"],
        encrypt_assertion="encrypt" in order,
        sign_alg=None if sha1 else SIG_RSA_SHA256,
        digest_alg=None if sha1 else DIGEST_SHA256,
        **answer,
    )
    return {"xml": str(response), "forced": forced}


def log_out(server, app, order):
    destination = server.metadata.single_logout_service(app, BINDING_HTTP_REDIRECT, "spsso")[0]["location"]
    name = NameID(format=NAMEID_FORMAT_PERSISTENT, text=order["subject"])
    _, request = server.create_logout_request(destination, app, name_id=name, sign=False)
    sent = server.apply_binding(BINDING_HTTP_REDIRECT, str(request), destination, "r", sign=True, sigalg=SIG_RSA_SHA256)
    return {"url": dict(sent["headers"])["Location"]}


def read_logout(server, app, order):
    query = signed_query(server, app, order["url"])
    response = server.parse_logout_request_response(query["SAMLResponse"], BINDING_HTTP_REDIRECT)
    return {"status": response.response.status.status_code.value, "relay": query["RelayState"]}


def run(order):
    config = configuration(order)
    if order["do"] == "metadata":
        return {"xml": str(entity_descriptor(config))}
    server = Server(config=config)
    (app,) = server.metadata.keys()
    return {"respond": respond, "log-out": log_out, "read-logout": read_logout}[order["do"]](server, app, order)


json.dump(run(json.load(sys.stdin)), sys.stdout)
