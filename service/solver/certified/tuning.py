"""The constants that trade time for quality, by stage. None of them bears on what is proved."""

# Relays.
SHORTLIST_LENGTH = 8  # More than this are rarely undominated, and each costs a candidate.
RELAY_MARGIN = 1.3  # Caps move the weights, so relays this close to undominated stay listed.
FEW_SUBCARRIERS = 16  # Up to here an answer's weights can end far from the dual's: list them all.
TIGHT_MARKUP = 10.0  # Likewise from this weight on: lists that keep changing lead the dual astray.

# The dual ascent. Smoothing is relative to what the demands are worth on each open subcarrier.
FIRST_SMOOTHING = 0.07  # Wide enough for Newton's method to converge from a rough assignment.
WARM_SMOOTHING = 0.018  # A warm start is nearer, and skips one reduction.
SMOOTHING_FACTOR = 0.25  # The sharpest reduction that a few steps recover from.
LEAST_SMOOTHING = 1e-7  # Below this, rounding errors steer.
FIRST_RADIUS = 0.5  # The trust radius, in the logarithm of a multiplier.
RADIUS_PER_SMOOTHING = 3.0  # A less smoothed dual bends more sharply.
LEAST_RADIUS_PER_SMOOTHING = 0.03  # A radius that shrinks to this has met a kink.
LEAST_SAMPLE = 44  # Until the last steps, an even sample of the subcarriers stands for all,
SAMPLE_PER_SERVICE = 5  # provided that each service has a few of them.
LEAST_STRIDE = 3  # Half of them save less than the extra steps on all of them cost.
MAX_REDUCTIONS, MAX_STEPS_PER_REDUCTION = 60, 25  # Reached only where the caps cannot hold.
WORK_PER_CALL = 4000  # Candidates tabulated between two looks at the clock: some 0.2 ms.
MAX_DUAL_MARKUP = 1e12  # Keeps a cap's multiplier finite there.
SUSPECT_MARKUP = 4.0  # From here on, it pays to try to prove that they cannot.

# The parts of the gap tolerance that the ascent and the proof may each use up.
DUAL_ACCURACY = 0.2
PROOF_SLACK = 0.03

# The search. Work is counted in subcarriers visited, not in seconds, so that answers repeat.
STALL_WORK = 1000  # Without progress, for each member of the population,
STALL_WORK_PER_SUBCARRIER = 10  # and more on a longer chromosome.
LEAST_STALL = 8  # A smaller population is given as much, or it would stall before it breeds.
NEAR_GAP = 3.0  # Within this many tolerances there is little to win, and patience shrinks.
CAPPED_STALL_WORK = 25_000  # Under caps, one exact cost takes about ten fills.
DESCENT_WORK_PER_SUBCARRIER = 20  # One local search gets this, and a quarter of a stall.
FIRST_DESCENT_WORK = 3000  # What it gets even when time is up: about half a millisecond.
WARM_PATIENCE = 0.1  # A warm start that beats a fresh rounding has been searched already.
CHROMOSOME_WORK = 400  # What one chromosome costs outside the kernels.
ESTIMATE_WORK = 0.3  # What the estimate of one move costs.
MUTATIONS_PER_CHROMOSOME = 5  # Local search would undo fewer.
FIRST_PARTNERS = 4  # Of a swap. More are tried once these stop helping.
NODE_ELASTICITY = 0.3  # The typical -d ln(power) / d ln(weight) of a node.

MOST_ENUMERATED = 8  # Subcarriers: 3^8 subsets of subsets take about a millisecond.

# Tight caps: the search for any allocation.
ROUNDS_PER_RUN = 40
MOVES_PER_SUBCARRIER = 100  # In one round,
MOST_ROUND_WORK = 1e6  # unless the round would take longer than some 10 ms.
SHARPNESS = 6  # The power of a node's load in the penalty: near the greatest load, yet smooth.
LEAST_LOAD = 0.7  # A lighter node's penalty starts to rise from here, so that it can take more.
# How far a move may go uphill, in one subcarrier's weighted power. Each run of rounds cools from
# one of these: a cold one keeps what the dual found, and a hot one can leave it.
TEMPERATURES, COLDEST = (0.02, 0.3, 0.05, 0.3, 0.1, 0.1, 0.2, 0.1, 0.1, 0.1), 0.006
NEAR_MISS = 1.03  # From this load down, exact water filling may bring every node within its cap,
LEAST_RUNS = 4  # and more runs than these are worth their time.
WEIGHT_RANGE = 1e4  # Between the weight of a node with power to spare and a binding cap's.
WEIGHT_STEP = 0.35  # A node's weight follows its load to this power.

# Tight caps: the proof by whole counts.
PROVING_RUNS = (0, 3)  # It follows these runs of the search,
TOO_NEAR_TO_PROVE = 1.015  # unless they came within the bound's own slack of the caps.
USER_WEIGHT_FACTORS = (0.03, 0.15, 0.35, 0.6, 1.0, 1.6, 3.0, 6.0, 20.0, 100.0)  # The best counts.
MOST_COUNTED = 5000  # Subcarriers x services: beyond it, one round takes most of a second.
PROOF_ROUNDS, PRICE_STEPS = 6, 30  # Changes of the nodes' weights, and of the prices for each.
PROOF_WEIGHT_STEP = 0.7  # As WEIGHT_STEP, in the first round.
AIMED_EXCESS, PRICE_STEP_DECAY = 0.02, 0.8  # Steps aim a little past a proof, and shrink on a miss.
HOPELESS_EXCESS = 0.15  # A bound this far below the weighted caps is given up.
