id: cssense_energy_statistic
label: Energy Statistic
category: '[Cooperative Sensing]'
flags: [python]

parameters:
-   id: sample_rate
    label: Sample Rate (S/s)
    dtype: real
    default: samp_rate
-   id: slot
    label: Slot (s)
    dtype: real
    default: 0.001
-   id: samples
    label: 'Samples (0: all)'
    dtype: int
    default: '0'
-   id: noise_power
    label: 'Noise Power (0: find)'
    dtype: real
    default: '0'
    hide: part
-   id: band_offset
    label: Channel Offset (Hz)
    dtype: real
    default: '0'
    hide: part
-   id: bandwidth
    label: 'Channel Width (Hz, 0: all)'
    dtype: real
    default: '0'
    hide: part

inputs:
-   domain: stream
    dtype: complex
-   id: allocation
    domain: message
    optional: true

outputs:
-   domain: stream
    dtype: float

asserts:
- ${ sample_rate > 0 }
- ${ slot * sample_rate >= 1 }
- ${ 0 <= samples <= slot * sample_rate + 1e-6 }
- ${ noise_power >= 0 }
- ${ bandwidth >= 0 }
- ${ abs(band_offset) + bandwidth / 2 <= sample_rate / 2 }

templates:
    imports: from gnuradio import cssense
    make: |-
        cssense.energy_statistic(
            sample_rate=${sample_rate},
            slot=${slot},
            samples=(${samples}) or None,
            noise_power=(${noise_power}) or None,
            band_offset=${band_offset},
            bandwidth=(${bandwidth}) or None,
        )
    callbacks:
    - set_samples((${samples}) or None)

documentation: |-
    Measures the energy in each slot, in units of the noise: about 1 in an idle band. Gives one float per slot, NaN where the slot is void or the node rests.

    Slot: the time from one measurement to the next. All nodes and the fusion center need the same.

    Samples: how many at the start of each slot are measured. A change takes effect in the next slot.

    Noise Power: of white noise over the whole band, with full scale at 1. With 0, the noise is found in the first 256 slots or so, a quarter of which must be idle.

    Channel Offset and Width: measure only this part of the band, for example away from the DC spike.

    allocation: takes the Reporter's messages.

file_format: 1
