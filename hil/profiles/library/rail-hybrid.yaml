# One run between two stations of a train with a battery and a fuel cell. Start at 50 % SOC.
#
# From Park, Cho, Ryu, Kim, Park and Kim, "A Study on SOH estimation for lithium-ion battery based
# on joint estimation between partial capacity and recursive least square estimation method": the
# ten phases and their order, the first as the longest one-way stretch, the charge back to the
# starting SOC, and the 50 %.
# Assumed: every current and duration, and that the fuel cell charges a little while coasting.
format_version: 1
steps:
  - {name: first-acceleration, c_rate: 1.15, duration_s: 270}
  - &coasting {name: coasting, c_rate: -0.5, duration_s: 30}
  - &acceleration {name: acceleration, c_rate: 1.15, duration_s: 15}
  - *coasting
  - *acceleration
  - *coasting
  - *acceleration
  - *coasting
  - *acceleration
  - {name: braking, c_rate: -1.25, duration_s: 50}
  - {name: charge-back, c_rate: -1.25, until: {back_to_start_soc: true, within_s: 600}}
