//! The largest inputs that are taken.

/// A leap year of quarter hours.
pub const MAX_SLOTS: usize = 35_136;
/// The characters of a name.
pub const MAX_NAME: usize = 200;
/// The size of any number. Squares and sums of larger ones lose every digit that matters.
pub const MAX_NUMBER: f64 = 1e15;
/// The bytes of a scenario file.
pub const MAX_BYTES: u64 = 64 << 20;
/// The coefficients of a polynomial market.
pub const MAX_COEFFICIENTS: usize = 10;
/// The points of a market curve.
pub const MAX_POINTS: usize = 10_000;
/// The periods of a calendar, and the trips of a vehicle.
pub const MAX_PERIODS: usize = 1000;
/// The peak charges of a tariff.
pub const MAX_PEAK_CHARGES: usize = 24;
/// How deep JSON may nest.
pub const MAX_DEPTH: usize = 32;

const MAX_MICROGRIDS: usize = 5_000;
const MAX_DEVICES: usize = 30_000;
const MAX_DEVICE_SLOTS: usize = 5_000_000;
/// Device by device, the solver keeps two matrices of slots × slots for each microgrid: 1.6 GB at this limit.
const MAX_MATRIX_ENTRIES: usize = 100_000_000;
/// Beyond a day of minutes, it always works through time.
const MAX_MATRIX_SLOTS: usize = 1440;
/// Through time, it keeps one matrix of devices × devices for each slot: 1.6 GB at this limit.
const MAX_STAGE_ENTRIES: usize = 200_000_000;
const MAX_NETWORK_LIMITS: usize = 20_000;
const MAX_LIMIT_SLOTS: usize = 1_000_000;
const MAX_FACTOR_SLOTS: usize = 20_000_000;

/// Says which limit so many network limits, with so many factors in all, pass.
pub fn network_excess(limits: usize, factors: usize, slots: usize) -> Option<String> {
    let sizes = [
        ("network limits", limits, MAX_NETWORK_LIMITS),
        ("network limits × slots", limits.saturating_mul(slots), MAX_LIMIT_SLOTS),
        ("factors × slots", factors.saturating_mul(slots), MAX_FACTOR_SLOTS),
    ];
    let (what, size, limit) = sizes.into_iter().find(|(_, size, limit)| size > limit)?;
    Some(format!("{size} {what} are over the maximum of {limit}; leave out the limits that never bind"))
}

/// Says which limit a horizon of this size passes, if any.
pub fn excess(microgrids: usize, devices: usize, slots: usize) -> Option<String> {
    let entries = |count: usize, order: usize| count.saturating_mul(order).saturating_mul(order);
    let through_time = ("slots × devices²", entries(slots, devices.max(microgrids)), MAX_STAGE_ENTRIES);
    let by_device = ("microgrids × slots²", entries(microgrids, slots), MAX_MATRIX_ENTRIES);
    let sizes = [
        ("slots", slots, MAX_SLOTS),
        ("microgrids", microgrids, MAX_MICROGRIDS),
        ("devices", devices, MAX_DEVICES),
        ("devices × slots", devices.saturating_mul(slots), MAX_DEVICE_SLOTS),
        if through_time.1 <= through_time.2 || slots > MAX_MATRIX_SLOTS { through_time } else { by_device },
    ];
    let (what, size, limit) = sizes.into_iter().find(|(_, size, limit)| size > limit)?;
    Some(format!("{size} {what} are over the limit of {limit}; use fewer slots, or merge alike devices or microgrids"))
}
