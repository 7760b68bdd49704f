"""The constants of the standard cell's allocator, each with its reason."""

from service.scheduling.tuning import LATE_BLOCK_SHARE

# Error rates below the target, for last tries and for when power is cheaper than a repeat.
SAFER_BLERS = (0.02, LATE_BLOCK_SHARE)
# A link that needs more than this share of its capacity cannot afford the safest rate.
SAFE_LOAD = 0.5

# Fading margins are tabulated for these shares of the gain that a report does not foretell, and for
# grants that grow by this factor. Both round to the safe side, by under 0.5 dB.
SCATTERED_SHARES = (0.0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0)
WIDEBAND_SCATTERED_SHARES = (0.1, 0.25, 0.55, 1.0)  # Here only the band's mean can drift.
SIZE_STEP = 1.15
MARGIN_CUSHION = 1.01  # For the small differences between the formats that share one entry.

# A link's direct path and its strongest repeaters. Weaker ones would hardly ever be chosen.
MOST_PATHS = 4

# A lost try was mostly just short of its threshold, so chase combining leaves less than these
# shares after one try, and after more. A block that is lost twice hints at a wrong report.
REPEAT_SHARES = (0.6, 0.5)
# A repeat that adds less than this share of its threshold only wastes its blocks.
USEFUL_REPEAT_SHARE = 0.125

# A sender that is short of power fills only part of a slot. It is charged for at least this share,
# since others seldom fill all the rest.
LEAST_SLOT_SHARE = 0.2

# Bits that wait may also make the cell wake early, or go safely as a last try. So they are worth
# this much more than a slot's cost, by direction. The uplink's slots are dear already.
WAITING_PREMIUM = (1.4, 1.0)

# The range of a block's price, as multiples of its share of a slot at full power.
BLOCK_PRICES = (1e-9, 100.0)
PRICE_BISECTIONS = 8  # To 10 %.
ROUGH_PRICE_BISECTIONS = 6  # For comparing slot counts, whose cost is flat near the right price.
# Block sizes round up and narrow grants need wider margins, so a plan leaves some blocks spare.
PLANNED_FILL = 0.96
# Required bits are worth this many times the dearest, and all others at most its square root.
FIRM_WORTH = 1e4
# A slot whose room would take less than this share of a full grant is not worth one of its grants.
LEAST_GRANT_SHARE = 0.03
RELAY_PULL = 0.4  # A slot in which the repeater already sends may be this much fuller, of 2.
MCS_ABOVE_PLAN = 2  # A particular grant can be luckier in its blocks than the plan assumes.
SLOT_GROWTH = 0.25  # Where required bits do not fit, this share of slots is opened besides.
MOST_SCANS = 50_000  # Steps times slots squared, between two looks at the clock: under 1 ms.
# Spare blocks are handed out at these shares of the planned price in turn, so that all grants gain.
SPARE_PRICE_STEPS = (1.0, 0.3, 0.0)
# Formats' costs are convex in the MCS but for rounding; a search stops this far above the least.
COST_RIPPLE = 1.1

# What a link can surely carry and what it surely cannot, over its planned capacity.
CAPACITY_RANGE = (0.7, 1.05)
# Best effort is to fill the carrier, so its worth is set well above what a full frame draws.
FULL_LOAD_FACTOR = 20.0

# A frame shorter than this shows only a part of the TDD pattern. If it lacks a direction, the
# directions are taken to have these shares of such frames, which most patterns exceed.
PATTERN_S, PATTERN_SHARES = 0.005, (0.5, 0.2)
REPEAT_DELAY_S = 0.01  # From a lost block to its repeat: the feedback, and the wait for a slot.

# Which repeaters to keep. A path's rate is estimated as Shannon's at this much less SINR, for the
# code and the fading, up to the highest MCS. No downlink works below the least SINR.
SINR_GAP, MOST_BITS_PER_ELEMENT, LEAST_DOWNLINK_SINR = 4.0, 7.4, 1.0
BACKLOG_S = 0.3  # What waits counts as the load of this time, so that a surge shows at once.
USUAL_DENSITY = 0.5  # Of the even one, at the rate of least energy for each bit.
