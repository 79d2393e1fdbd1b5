# The reference lab. Every address is loopback or reserved for documentation.

# Data services. The first rule that matches wins.
rules:
  - service: mms
    rating_group: 20
    mode: event
    host: mmsc.example.com
    pin: 198.51.100.20

  - service: games
    rating_group: 30
    mode: external
    host: games.example.com
    pin: 198.51.100.30

  - service: portal
    rating_group: 40
    mode: free
    host: portal.example.com
    pin: 198.51.100.10

  - service: stream
    rating_group: 50
    mode: time
    module: rtsp

  - service: internet
    rating_group: 10
    mode: volume

ledger:
  currency: EUR
  accounts: accounts.csv # imported when the ledger is new

pricing:
  zones:
    - {name: maritime, serving_plmn: 901*}
  tariffs:
    - {name: mms, rating_group: 20, unit: event, price: 0.20}
    - {name: stream, rating_group: 50, unit: time, price: 0.06, per: 60s}
    - {name: internet, rating_group: 10, unit: volume, price: 1.00, per: 1MB}
    # Our own proxy asks for neither of these, but another gateway may.
    - {name: no-charge, rating_group: [30, 40], unit: volume, price: 0, per: 1MB}
    - {name: on-net, type: call, direction: originating, network: ours, unit: time, price: 0.50, per: 60s, minimum: 60s}
    - {name: off-net, type: call, direction: originating, unit: time, price: 1.50, per: 60s, minimum: 60s}
    - {name: received-at-sea, type: call, direction: terminating, zone: maritime, unit: time, price: 3.00, per: 60s, minimum: 60s}
    - {name: received-abroad, type: call, direction: terminating, unit: time, price: 0.30, per: 60s, minimum: 60s}

numbers:
  country_code: 44
  emergency: [112, 999, 911]
  networks:
    - {name: ours, home: true, ranges: [4477009000, 4477009008], routing_numbers: "+447700900990"}
    - {name: other, ranges: 4477009005, routing_numbers: "+447700900991"}

calls:
  sip: {port: 5060, trusted: 127.0.0.0/8, next_hop: "sip:127.0.0.1:5070"}
  portability:
    enum: {servers: [{address: 127.0.0.1, port: 5300}]}
    on_failure: range
    trust_npdi: 127.0.0.0/8
  announcement: {port: 5080, prompt: ported.wav}
  roaming:
    prefix: 99
    voicemail: 447700900099

access:
  sip: {port: 5062, terminals: 127.0.0.0/8, trusted: 127.0.0.0/8, next_hop: "sip:127.0.0.1:5072"}
  go: {port: 3288, gateways: 127.0.0.0/8}

ss7: {protocol: ipa, address: 127.0.0.1, port: 5000, point_code: 0.0.1, remote_point_code: 0.0.2, global_title: 447700900900}

camel:
  default_tariff: {price: 1.00, per: 60s, minimum: 60s}
  partners:
    - {name: everyone, factor: 1.27, notifies: true}

radius:
  clients:
    - {address: 127.0.0.0/8, secret: lab}

ocs:
  diameter:
    identity: ocs.lab.example
    clients:
      - {name: "*.lab.example", address: 127.0.0.0/8}

control:
  diameter:
    identity: control.lab.example
    servers:
      - {name: ocs.lab.example, address: 127.0.0.1}

console: {port: 8080} # its token is in admin.token, in the state directory
