"""Registers a PEM key at a test CA with certbot's ACME library, and prints the account's address.

Usage: acme_account.py DIRECTORY KEY_FILE
"""

import sys
from pathlib import Path

import josepy

from acme import client, messages

directory, key_file = sys.argv[1:]
key = josepy.JWK.load(Path(key_file).read_bytes())
algorithm = josepy.RS256 if key.typ == "RSA" else {256: josepy.ES256, 384: josepy.ES384}[key.key.curve.key_size]
network = client.ClientNetwork(key, alg=algorithm)
ca = client.ClientV2(messages.Directory.from_json(network.get(directory).json()), network)
request = messages.NewRegistration.from_data(email="ops@example.com", terms_of_service_agreed=True)
print(ca.new_account(request).uri)
