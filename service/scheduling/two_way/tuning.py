"""The scheduler's constants, each with its reason. Widths and offsets are logarithms of prices."""

import math

# What a queue needs.
RECENT_FRAMES = 2  # What arrived in these tells whether a burst is still going on.
GUARANTEE_WINDOW_S = 1.0  # A guaranteed rate is an average over this time,
REPAYMENT_S = 0.1  # and a shortfall is made up well within it.

# Admission.
HOPELESS_SHARE = 0.1  # Of its need. To carry less, a link would use up the caps for nothing.
OPENING_NATS = 1.0  # A column is worth opening for about this much.
WAITING_SHARE = 0.25  # Of a frame: the most that users too small for a column may put off.
FURTHER_RANKS = 2  # After the first that does not fit: so many are tried without the lower ones.
LOCKING_MARGIN = 2.0  # A smaller one rules out only links that are next to hopeless anyway.

# The worth of bits.
PRIORITY_STEP = math.log(1000)  # Between one rank and the next: more than links' costs differ,
PRIORITY_SPAN = 60.0  # but less where all ranks would span more than this, for precision.
SHORT_QUEUE_SHARE = 1 / 3  # Of that step: the most by which a short queue outranks a long one.
REQUIRED_WIDTH = 1.0  # Among queues alike, the dearest link gives way first, and gradually.
CLASS_GAP = 1.2  # From shared bits to excess ones, and on to required ones: over one width.
LIKELY_WIDTH = 0.3  # A narrower segment would let a small error in the price move many bits.
# Bits ahead of the likely rate go when the price is below the expected one. The first segment holds
# this share of that rate or these nats, and each further one twice as much.
AHEAD_SEGMENTS, AHEAD_WIDTH = 3, 1.1
AHEAD_SHARE, LEAST_AHEAD_NATS = 0.9, 8.0
FAIRNESS_MEMORY_S = 0.1  # Long enough to take turns, and short enough that no one waits long.
FAIR_SEGMENTS, FAIR_WIDTH = 12, 0.7  # Segments this wide follow a logarithm to within 6 %.

# The expected price.
PRICE_MEMORY_S = 10.0  # Several bursts of each link.
RATE_MEMORY_S = 1.0  # A few bursts, so that the choice of relays follows a change of load.
# A dearer link is given less of the band, so its price rises about half as fast as its first price.
# What is left is alike for all links of one direction.
FIRST_PRICE_SLOPE = 0.55
POOLED_WEIGHT = 1.8  # Of a direction's mean against a link's own, in average links.
NOTED_PRICE_RANGE = -1.0, 4.0  # Over the first price, so that one overloaded frame does not linger.
START_OFFSET, START_S = 0.6, 0.5  # Queues start empty, so a young history is this low, this long.

# The two-way search: dual prices.
MOST_PRICE_STEPS, CAP_TOLERANCE = 25, 0.1  # The exact powers differ from the estimate by as much.
LARGEST_STEP, STEP_GROWTH = 2.5, 2.5  # Three steps cross from one rank to the next.
RELAY_BALANCING = 0.5  # A relay's step away from the others, for each unit of excess over theirs.
STALE_USE = 0.1  # Of its cap. A node that uses less has a dual price from another load.

# Subcarriers.
SQUARINGS, SCALINGS = 5, 3  # Of Sinkhorn's scaling. More gain nothing that the swaps do not.
FIRST_SHARPNESS = 1.5  # At first, a share goes as a path's floor to minus this power,
GREATEST_POWER_RATIO = 3.0  # times the user's power on a subcarrier over the usual one, up to this.
MOVED_SHARE = 0.1  # Of the subcarriers. Counts that new prices move by more are matched again,
MOST_REMATCHES = 2  # but only so often, since counts and matches can chase each other.
PASSES = 2  # Of moves and swaps over all users.
LEAST_GAIN = 0.02  # Of what a subcarrier gains its holder: a smaller rise is not worth a try.
VAIN_TRIES = 3  # Before the next user's turn.
MOST_SWEPT = 200_000  # Subcarriers in one pass: about a millisecond, after which the clock is read.

# Modem grants. Bits that would still be sent at a price this much higher are firm. To miss a few of
# them makes a packet late, so it counts as missing this share.
FIRM_RISE, LEAST_FIRM_MISS = 1.5, 0.15
UNSENDABLE_CAPS = 4.0  # No choice of relays and SNRs brings a grant of so many caps within one.

# Keeping the caps exactly.
CAP_MARGIN = 0.003  # A weight that must rise aims this far below the cap.
LARGEST_RISE = 0.6  # Less than a required segment, which would be dropped whole.
FAR_EXCESS = 1.0  # A node that stays this far above its cap has to drop one, and takes more.
REASSIGNING_RISE = 0.5  # After this, other subcarriers and relays may suit better.
READY_REASSIGNMENTS = 4  # Each further one takes twice the rise, which bounds the work.
PATIENT_ROUNDS, MOST_ROUNDS = 12, 60  # Nodes that pass a load back and forth need small steps.
FULL_USE = 0.97  # Of a cap. While required bits stay behind, a priced node should reach this,
MOST_EASINGS = 4  # in at most so many tries.
MOST_EVEN_SPLIT_WORK = 40_000  # Subcarriers and links summed in one pass: about a millisecond.
EVEN_SPLIT_PASSES = 4
EVEN_SPLIT_TRUST = 0.9  # Of its rates, so that a link that only just fits still seeks better paths.
NEAR_MISS = 0.7  # Of each link's bits. If an even split carries this much, better powers may do.
HOPED_GAINS = 1.5, 1.25, 1.1, 1.0, 0.8  # In SNR, of those powers: tried in turn.
SETTLING_STEPS, SETTLED = 16, 0.02  # Of weights on fixed paths, until each cap is met this nearly.
SLACK_SHARE = 0.03  # Of all that is drawn: what the unused parts of priced caps may be worth.

# Sleep.
SPARE_TURN_S = 0.08  # From one spare relay's waking to the next: less than a video's budget.
LEAST_HISTORY_S = 0.1  # Before this much is known of the load, no relay counts as spare.
FULLEST_FRAME = 0.8  # The usual load may take this share of the time, which leaves room for bursts.
MOST_SLEPT_SHARE = 0.5  # Of a packet's frames, so that it has a second waking where it can.
WHOLE_RATE = 0.99  # Of a link's. Relays that add less are within what the search itself may miss.
GREATEST_BURST_SNR = 1000.0  # A third of the rate is then 10 dB.
SAMPLED_SUBCARRIERS = 16  # They show a path's mean to within about half a decibel.
BETTER_WIDTH = 1.0  # Over a user's typical floors: the subcarriers that it is likely to get.
WINDOW_STRETCHES = 1.25, 1.6, math.inf  # Of one that is too short.
LEAST_STRETCH = 1.04  # Mostly it is by little, so first try this plus the share of bits missed.
WINDOW_STEPS = 5  # Of dual prices. The energy hardly depends on the last of their precision.

# Lost blocks. A packet spans up to ten of them, and 2 % of packets may be late.
LATE_BLOCK_SHARE = 0.002
# A link with no more waiting gets small grants, which cut even the rest of a packet into many
# blocks. So its last tries are this much safer.
SMALL_BACKLOG_BITS, SMALL_GRANT_SAFETY = 100_000, 10.0

# Moving users.
SHORTFALL_SHARE = 0.1  # Without a modem: of the grants, those that may carry less than their bits.
USUAL_LOAD = 0.9  # A scheme's threshold over its EESM β: about this for the middle ones.
WIDE_COLUMNS = 64  # A grant on fewer has less diversity, and so a margin of its own in the search.
# A grant's margin, for each dB by which its mean gain may fade. Its other hop does not.
FADE_SENSITIVITY = 0.8
NEARBY_SUBCARRIERS = 24  # Beyond so many, two gains are taken to have only the band's correlation.
SWAP_ROUNDS, ROUNDS_PER_PRICE = 48, 8  # Three times as many gain nothing.
USUAL_RELAYS = 3  # That a spread grant goes through, in effect.
MARGIN_ROUNDS = 16  # Three are the rule; the lowest error rates take many.
