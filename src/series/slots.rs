//! Slots that line up with local midnight, and the mean of a series in each.

use super::error::Result;
use super::limits;
use super::time::Span;
use super::zone::{DAY, HOUR, Shown, Zone, utc_text};

/// The mean over the part of a slot that has values; NaN if none has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slot {
    pub start: i64,
    pub mean: f64,
    /// The share of the slot's time that has values.
    pub covered: f64,
}

/// Boundaries `length` apart, counted from the midnight before `start`, that enclose the time up to `end`.
pub fn even_boundaries(zone: Zone, start: i64, end: i64, length: i64) -> Result<Vec<i64>> {
    let first = start - (start - zone.midnight_before(start)) % length;
    let count = (end - first + length - 1) / length;
    if count > limits::SLOTS {
        let (start, end, most) = (utc_text(start), utc_text(end), limits::SLOTS);
        return Err(fault!("{start} to {end} is more than {most} slots; take longer slots or a shorter time"));
    }
    Ok((0..=count).map(|index| first + index * length).collect())
}

/// Like [`even_boundaries`], but slots that would drift off midnight at a clock change stretch or shrink there.
pub fn clock_boundaries(zone: Zone, start: i64, end: i64, length: i64) -> Result<Vec<i64>> {
    if HOUR % length == 0 || (DAY % length != 0 && length % DAY != 0) {
        return even_boundaries(zone, start, end, length);
    }
    let walls = even_boundaries(Zone::default(), zone.wall(start), zone.wall(end) + length + 2 * HOUR, length)?;
    let shown = walls.iter().map(|&wall| match zone.shown(wall) {
        // The clocks jump on the hour, so that is when a skipped boundary is passed.
        Shown::Never(_) => zone.first(wall - wall.rem_euclid(HOUR)),
        shown => shown.first(),
    });
    let mut boundaries: Vec<i64> = shown.collect();
    boundaries.dedup();
    boundaries.truncate(boundaries.partition_point(|&boundary| boundary < end) + 1);
    let before = boundaries.partition_point(|&boundary| boundary <= start).saturating_sub(1);
    Ok(boundaries.split_off(before))
}

/// Weighs each span by the time it shares with a slot, so that energy is conserved.
pub fn resample<'a>(mut spans: &'a [Span], boundaries: &'a [i64]) -> impl Iterator<Item = Slot> + 'a {
    boundaries.windows(2).map(move |slot| {
        let (start, end) = (slot[0], slot[1]);
        spans = &spans[spans.iter().take_while(|span| span.end <= start).count()..];
        let inside = spans.iter().take_while(|span| span.start < end);
        let shared = |span: &Span| (span.end.min(end) - span.start.max(start)) as f64;
        let seconds: f64 = inside.clone().map(shared).sum();
        let mean =
            if seconds > 0.0 { inside.map(|span| span.value * (shared(span) / seconds)).sum() } else { f64::NAN };
        Slot { start, mean, covered: seconds / (end - start) as f64 }
    })
}
