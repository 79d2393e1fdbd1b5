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
  tariffs:
    - {name: mms, rating_group: 20, unit: event, price: 0.20}
    - {name: stream, rating_group: 50, unit: time, price: 0.06, per: 60s}
    - {name: internet, rating_group: 10, unit: volume, price: 1.00, per: 1MB}
    # Our own proxy asks for neither of these, but another gateway may.
    - {name: no-charge, rating_group: [30, 40], unit: volume, price: 0, per: 1MB}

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
