id: cssense_radio_sink
label: Radio Sink
category: '[Cooperative Sensing]/Analog Link'
flags: [python, throttle]

parameters:
- id: sink
  label: USRP
  dtype: string
  default: uhd://type=b200
- id: frequency
  label: 'Frequency (Hz, 0: off)'
  dtype: real
  default: '0'
- id: sample_rate
  label: Sample Rate (S/s)
  dtype: real
  default: samp_rate
- id: gain_db
  label: Gain (dB)
  dtype: real
  default: '0'
- id: antenna
  label: Antenna
  dtype: string
  default: ''
  hide: part
- id: clock_source
  label: Clock Source
  dtype: string
  default: ''
  hide: part
- id: time_source
  label: Time Source
  dtype: string
  default: gpsdo
  hide: part

inputs:
- domain: stream
  dtype: complex

asserts:
- ${ sink.startswith('uhd://') }
- ${ frequency >= 0 }
- ${ sample_rate > 0 }

templates:
  imports: from gnuradio import cssense
  make: |-
    cssense.radio_sink(
        sink=${sink},
        frequency=${frequency},
        sample_rate=${sample_rate},
        gain_db=${gain_db},
        antenna=${antenna},
        clock_source=${clock_source},
        time_source=${time_source},
    )

documentation: |-
  A USRP that sends the Modulator's bursts at their times.

  Frequency: nothing is transmitted until you give one. Transmitting needs a licence for that frequency, or a cable and attenuators.

  Antenna, Clock Source, Time Source: by the driver's names. On a USRP, the Time Source gpsdo or external gives the radio real time.

  All parameters are fixed at the start, so a slider cannot change them.

file_format: 1
