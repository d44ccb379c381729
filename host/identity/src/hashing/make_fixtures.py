"""Prints fixtures.json: hashes of one password, each made by the library that it is named after.

Needs: pip install argon2-cffi bcrypt django passlib werkzeug
"""

import json

import argon2
import bcrypt
from django.contrib.auth import hashers
from passlib import hash as passlib
from werkzeug.security import generate_password_hash

PASSWORD = "pässword"


def django(hasher: hashers.BasePasswordHasher, **cost: int) -> str:
    vars(hasher).update(cost)
    return str(hasher.encode(PASSWORD, hasher.salt()))


def argon2_cffi(kind: argon2.Type) -> str:
    return str(argon2.PasswordHasher(time_cost=1, memory_cost=64, parallelism=2, type=kind).hash(PASSWORD))


hashes = {
    "bcrypt 2a": bcrypt.hashpw(PASSWORD.encode(), bcrypt.gensalt(4, b"2a")).decode(),
    "bcrypt 2b": bcrypt.hashpw(PASSWORD.encode(), bcrypt.gensalt(4)).decode(),
    "argon2-cffi id": argon2_cffi(argon2.Type.ID),
    "argon2-cffi i": argon2_cffi(argon2.Type.I),
    "argon2-cffi d": argon2_cffi(argon2.Type.D),
    "passlib pbkdf2 sha1": passlib.pbkdf2_sha1.using(rounds=1000).hash(PASSWORD),
    "passlib pbkdf2 sha256": passlib.pbkdf2_sha256.using(rounds=1000, salt=b"\xfb\xef\xbe" * 4).hash(PASSWORD),
    "passlib pbkdf2 sha512": passlib.pbkdf2_sha512.using(rounds=1000).hash(PASSWORD),
    "passlib scrypt": passlib.scrypt.using(rounds=4).hash(PASSWORD),
    "django pbkdf2 sha1": django(hashers.PBKDF2SHA1PasswordHasher(), iterations=1000),
    "django pbkdf2 sha256": django(hashers.PBKDF2PasswordHasher(), iterations=1000),
    "django scrypt": django(hashers.ScryptPasswordHasher(), work_factor=16),
    "django argon2": django(hashers.Argon2PasswordHasher(), memory_cost=64),
    "django bcrypt": django(hashers.BCryptPasswordHasher(), rounds=4),
    "werkzeug pbkdf2": generate_password_hash(PASSWORD, "pbkdf2:sha256:1000"),
    "werkzeug scrypt": generate_password_hash(PASSWORD, "scrypt:256:8:1"),
}
print(json.dumps({"password": PASSWORD, "hashes": hashes}, indent=2, ensure_ascii=False))
