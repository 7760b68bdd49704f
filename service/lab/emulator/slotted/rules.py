"""The rules that a grant must keep, whoever gives it. One that breaks a rule is not sent."""

from service.lab.emulator.slotted.records import LOST, MOST_LAYERS, NONE, Cell, Record, State
from service.numerics.compiled import hot_kernel, inline_kernel

# By code. `right` is the range of values that would have kept the rule.
RULES = {
    "slot": "its slot is {given} from the frame's start, but must be {right}",
    "direction": "that slot is of the other direction",
    "mcs": "its mcs is {given}, but must be {right}",
    "blocks": "its blocks reach to {given}, but the carrier has {right}",
    "groups": "it states {given} blocks, but its groups hold {right}",
    "overlap": "block {given} is taken by a signal, a reservation or another grant",
    "order": "the user's grants in this direction already reach to slot {given}",
    "grants_per_slot": "it is grant {given} of its slot, which takes {right}",
    "layers": "it has {given} layers, but must have {right}",
    "block_bits": "its block_bits is {given}, but must be {right}",
    "repeat": "the retransmission is not one that waits, or has another mcs",
    "repeat_blocks": "the repeat has {given} blocks, but without control must keep its {right}",
    "reserved_mcs": "its reserved_mcs is {given}, but must be {right}",
    "power_w": "its power_w is {given}, but must be {right}",
    "processes": "it needs HARQ process {given}, but a user has {right}",
    "control_slot": "its control_slot is {given}, but must be {right}, and have a downlink",
    "aggregation_level": "its aggregation_level is {given}, but must be a power of two, {right}",
    "cces": "its slot then has {given} control channel elements, but holds {right}",
    "feedback_slot": "its feedback_slot is {given}, but must be {right}, and have an uplink",
    "drx": "the user does not listen in slot {given}, which holds its DCI",
    "asleep": "the base station or the user sleeps in slot {given}",
}
(
    SLOT, DIRECTION, MCS, BLOCKS, GROUPS, OVERLAP, ORDER, GRANTS_PER_SLOT, LAYERS, BLOCK_BITS,
    REPEAT, REPEAT_BLOCKS, RESERVED_MCS, POWER, PROCESSES, CONTROL_SLOT, AGGREGATION_LEVEL, CCES,
    FEEDBACK_SLOT, DRX, ASLEEP,
) = range(len(RULES))  # fmt: skip

POWER_ROUNDING = 1e-6
AGGREGATION_SINRS = (10**0.8, 10**0.4, 10**0.1, 10**-0.2)  # For 1, 2, 4 and 8 elements.
AGGREGATION_LEEWAY = 1.1  # Stacks differ by this much in the SINR that they read from a CQI.


@inline_kernel
def holds_block(group_blocks: int, grant: Record, block: int) -> bool:
    if grant.groups:
        return bool(grant.groups >> (block // group_blocks) & 1)
    return bool(grant.first_block <= block < grant.first_block + grant.blocks)


@hot_kernel
def aggregation_level(sinr: float, cces: int) -> int:
    level = 1
    for needed in AGGREGATION_SINRS:
        if sinr < needed and 2 * level <= cces:
            level *= 2
    return level


@inline_kernel
def listens(drx: tuple[int, int, int, int], user: Record, slot: int) -> bool:
    return bool((slot - drx[1]) % drx[0] < drx[2] or slot <= user.active_until)


@hot_kernel
def _fails(breach: Record, grant: Record, given: float, least: float, most: float) -> bool:
    if not breach.frames:
        breach.frame, breach.slot, breach.flow = grant.frame, grant.slot, grant.flow
        breach.given, breach.least, breach.most = given, least, most
    if not breach.frames or breach.last_frame != grant.frame:
        breach.frames, breach.last_frame = breach.frames + 1, grant.frame
    return False


@hot_kernel
def _within(breach: Record, grant: Record, given: int, least: int, most: int) -> bool:
    return least <= given <= most or _fails(breach, grant, float(given), float(least), float(most))


@hot_kernel
def _unless(breach: Record, grant: Record, is_broken: bool, given: int) -> bool:
    return not is_broken or _fails(breach, grant, float(given), 0.0, 0.0)


@hot_kernel
def keeps_rules(cell: Cell, state: State, grant: Record) -> bool:
    """Give a frame's grants in the order of their DCIs. Each check may rely on those before it."""
    return (
        _has_its_place(cell, state, grant)
        and _has_its_format(cell, state, grant)
        and _reaches_its_user(cell, state, grant)
    )


@hot_kernel
def _has_its_place(cell: Cell, state: State, grant: Record) -> bool:
    log, is_up, start = state.breaches, grant.flow % 2, grant.frame * cell.frame_slots
    latest = cell.frame_slots - 1 + is_up * cell.k2[1]
    if not _within(log[SLOT], grant, grant.slot - start, 0, latest):
        return False
    slot, last_slot = state.slots[grant.slot], state.flows[grant.flow].last_slot
    stop = grant.first_block + grant.blocks if grant.first_block >= 0 and grant.blocks > 0 else 0
    held, taken = 0, NONE
    if not grant.groups or (cell.group_blocks and not is_up):
        for block in range(cell.blocks):
            if holds_block(cell.group_blocks, grant, block):
                held += 1
                taken = block if state.is_used[grant.slot, is_up, block] else taken
    count = 1 + (slot.uplink_grants if is_up else slot.downlink_grants)
    return (
        _unless(log[DIRECTION], grant, not (slot.has_uplink if is_up else slot.has_downlink), 0)
        and _within(log[BLOCKS], grant, stop, 1, cell.blocks)
        and _within(log[GROUPS], grant, grant.blocks, held, held)
        and _unless(log[OVERLAP], grant, taken != NONE, taken)
        and _unless(log[ORDER], grant, grant.slot <= last_slot, last_slot - start)
        and _within(log[GRANTS_PER_SLOT], grant, count, 1, cell.most_grants)
    )


@hot_kernel
def _has_its_format(cell: Cell, state: State, grant: Record) -> bool:
    log, flow, is_new = state.breaches, state.flows[grant.flow], grant.process == NONE
    mode = cell.modes[state.slots[grant.slot - grant.slot % cell.hold_slots].mode]
    most_layers = min(mode.max_layers, flow.layers, MOST_LAYERS)
    if not (
        _within(log[MCS], grant, grant.mcs, 0, len(cell.schemes) - 1)
        and _within(log[LAYERS], grant, grant.layers, 1, most_layers)
    ):
        return False
    scheme, shortened = cell.schemes[grant.mcs], state.slots[grant.slot].shortened
    bits = cell.formats[shortened, grant.layers - 1, grant.mcs, grant.blocks].bits
    if is_new:
        is_right = _within(log[BLOCK_BITS], grant, grant.bits, bits, bits) and (
            not cell.has_control
            or _within(log[PROCESSES], grant, flow.in_use + 1, 1, state.processes.shape[1])
        )
    else:
        last = state.grants[grant.flow, grant.process]
        is_lost = state.processes[grant.flow, grant.process].state == LOST
        is_plain = bits == grant.bits and grant.reserved_mcs == NONE
        reserved = NONE if is_plain else scheme.reserved_mcs
        width = grant.blocks if cell.has_control else last.blocks
        is_right = (
            _unless(log[REPEAT], grant, not is_lost or grant.mcs != last.mcs, 0)
            and _within(log[LAYERS], grant, grant.layers, last.layers, last.layers)
            and _within(log[BLOCK_BITS], grant, grant.bits, last.bits, last.bits)
            and _within(log[REPEAT_BLOCKS], grant, grant.blocks, width, width)
            and _within(log[RESERVED_MCS], grant, grant.reserved_mcs, reserved, reserved)
        )
    least_w, most_w = 0.0, cell.caps_w[1] * scheme.most_uplink_power
    if grant.flow % 2 == 0:
        most_w = mode.share * cell.caps_w[0] * grant.blocks / cell.blocks
        least_w = most_w * scheme.least_density
    return is_right and (
        least_w * (1 - POWER_ROUNDING) < grant.power_w <= most_w * (1 + POWER_ROUNDING)
        or _fails(log[POWER], grant, grant.power_w, least_w, most_w)
    )


@hot_kernel
def _reaches_its_user(cell: Cell, state: State, grant: Record) -> bool:
    log, is_up, start = state.breaches, grant.flow % 2, grant.frame * cell.frame_slots
    user, slots, own = state.flows[grant.flow - is_up], state.slots, grant.slot - start
    if cell.has_control:
        given, most = (
            grant.control_slot - start,
            min(own - is_up * cell.k2[0], cell.frame_slots - 1),
        )
        least = max(own - is_up * cell.k2[1], 0)
        if not (least <= given <= most and slots[grant.control_slot].has_downlink):
            return _fails(log[CONTROL_SLOT], grant, float(given), float(least), float(most))
        mode = cell.modes[slots[grant.control_slot - grant.control_slot % cell.hold_slots].mode]
        sinr, given = user.sinr * mode.share * mode.gain, grant.aggregation_level
        least = aggregation_level(sinr * AGGREGATION_LEEWAY, cell.cces)
        most = aggregation_level(0.0, cell.cces)
        if not least <= given <= most or given & (given - 1):
            return _fails(log[AGGREGATION_LEVEL], grant, float(given), float(least), float(most))
        if not _within(log[CCES], grant, slots[grant.control_slot].cces + given, 1, cell.cces):
            return False
        given, most = grant.feedback_slot - start, own + cell.k1[1]
        least = max(own + cell.k1[0], user.last_feedback_slot - start)
        if not (is_up or (least <= given <= most and slots[grant.feedback_slot].has_uplink)):
            return _fails(log[FEEDBACK_SLOT], grant, float(given), float(least), float(most))
    for slot in (grant.control_slot, grant.slot, grant.feedback_slot):
        if state.work[slot, 0].is_asleep or state.work[slot, 1 + grant.flow // 2].is_asleep:
            return _fails(log[ASLEEP], grant, float(slot - start), 0.0, 0.0)
    is_deaf = not listens(cell.drx, user, grant.control_slot)
    return _unless(log[DRX], grant, is_deaf, grant.control_slot - start)
