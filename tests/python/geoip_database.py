"""Writes an MMDB file. Usage: geoip_database.py PATH LAYOUT NETWORK=COUNTRY..."""

import sys

from mmdb_writer import MMDBWriter
from netaddr import IPSet

LAYOUTS = {
    "maxmind": lambda code: {"country": {"iso_code": code}, "registered_country": {"iso_code": "US"}},
    "registered": lambda code: {"registered_country": {"iso_code": code}},
    "ipinfo": lambda code: {"country": "A name", "country_code": code},
    "ipv4": lambda code: {"country": code},
    "owners": lambda code: {"autonomous_system_organization": code},
}

path, layout, *entries = sys.argv[1:]
writer = MMDBWriter(ip_version=4) if layout == "ipv4" else MMDBWriter(ip_version=6, ipv4_compatible=True)
for entry in entries:
    network, code = entry.split("=")
    writer.insert_network(IPSet([network]), LAYOUTS[layout](code))
writer.to_db_file(path)
