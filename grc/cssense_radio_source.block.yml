id: cssense_radio_source
label: Radio Source
category: '[Cooperative Sensing]'
flags: [python, throttle]

parameters:
- id: source
  label: Radio
  dtype: string
  default: rtl_tcp://127.0.0.1:1234
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: 433.92e6
- id: sample_rate
  label: Sample Rate (S/s)
  dtype: real
  default: samp_rate
- id: gain_db
  label: Gain (dB)
  dtype: raw
  default: None
- id: ppm
  label: Oscillator Error (ppm)
  dtype: real
  default: '0'
  hide: part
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
  default: ''
  hide: part
- id: bias_tee
  label: Bias Tee
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['Off', 'On']
  hide: part

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ '://' in source }
- ${ frequency > 0 }
- ${ sample_rate > 0 }

templates:
  imports: from gnuradio import cssense
  make: |-
    cssense.radio_source(
        source=${source},
        frequency=${frequency},
        sample_rate=${sample_rate},
        gain_db=${gain_db},
        ppm=${ppm},
        antenna=${antenna},
        clock_source=${clock_source},
        time_source=${time_source},
        bias_tee=${bias_tee},
    )
  callbacks:
  - set_frequency(${frequency})

documentation: |-
  A radio, set up for energy detection: every AGC is off, the rate and the frequency are checked, and the start-up transient is dropped. Give the Sensor behind it the Timing Live.

  Radio: rtl_tcp://HOST:PORT, soapy://driver=rtlsdr,serial=00000001, uhd://serial=31AB2C4 or osmosdr://rtl=0.

  Gain: more is always more. None takes a default that suits the radio, about 29 dB on a dongle or a USRP.

  Frequency: a change retunes the radio, and tags the stream so that a Sensor behind it follows. The gain is fixed, since the noise floor hangs on it.

  Antenna, Clock Source, Time Source: by the driver's names. On a USRP, the Time Source gpsdo or external gives the radio real time.

  While running, a slider can change Frequency. All other parameters are fixed at the start.

file_format: 1
