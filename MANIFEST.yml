title: gr-cssense
version: 0.4.0
brief: Cooperative spectrum sensing
tags: [sdr, spectrum sensing, cognitive radio, energy detection, zeromq]
author: [The gr-cssense developers]
copyright_owner: [The gr-cssense developers]
license: GPL-3.0-or-later
gr_supported_version: ["3.10"]
description: |-
  Several receivers measure the energy in a band and report it over ZeroMQ. A fusion center decides whether the band
  is in use, and tells each receiver how many samples and how much gain to spend.
