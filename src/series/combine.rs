//! Series made from others: the differences of a meter's readings, and the sum of registers.

use itertools::Itertools;

use super::notes::Notes;
use super::time::Span;
use super::zone::utc_text;

/// The energy between each two readings of a meter. Where it falls for good, the meter was reset or changed.
pub fn differences(readings: &[Span], notes: &mut Notes) -> Vec<Span> {
    let sound = without_outliers(readings);
    if let Some(index) = (0..readings.len()).find(|&index| sound.get(index) != Some(&readings[index])) {
        let (count, time) = (readings.len() - sound.len(), utc_text(readings[index].end));
        notes.warn(format!("readings left out because the meter jumps and returns: {count}, the first at {time}"));
    }
    let between = |pair: &[Span]| Span { start: pair[0].end, value: pair[1].value - pair[0].value, ..pair[1] };
    let (rising, falling): (Vec<Span>, Vec<Span>) = sound.windows(2).map(between).partition(|span| span.value >= 0.0);
    notes.add("the values are differences between meter readings");
    if let Some(first) = falling.first() {
        notes.warn(format!("readings that fall leave gaps: {}, the first at {}", falling.len(), utc_text(first.end)));
    }
    rising
}

/// Leaves out dips and spikes: stretches without which the readings never fall, and which are two of brief, far out of
/// line, and cut off by one step. A counter that restarts each day also falls and comes back, but step by step.
fn without_outliers(readings: &[Span]) -> Vec<Span> {
    const BRIEF: usize = 2;
    const LONGEST: usize = 3000;
    /// A change of so many median rises is not the use of one step.
    const JUMP: f64 = 20.0;
    let rises = readings.windows(2).map(|pair| pair[1].value - pair[0].value).filter(|rise| *rise > 0.0);
    let rises = rises.sorted_unstable_by(f64::total_cmp).collect_vec();
    let jump = rises.get(rises.len().saturating_sub(1) / 2).map_or(f64::INFINITY, |median| JUMP * median);
    // A sensor that is not ready yet reads zero.
    let zeros = readings.iter().take_while(|span| span.value == 0.0).count();
    let mut index = if readings.get(zeros).is_some_and(|first| first.value > JUMP * JUMP * jump) { zeros } else { 0 };
    let mut sound: Vec<Span> = Vec::with_capacity(readings.len());
    while let Some(&reading) = readings.get(index) {
        if let Some(level) = sound.last().map(|last| last.value).filter(|level| *level > reading.value) {
            let fall = level - reading.value;
            let is_outlier = |length: usize, edge: &[Span]| {
                let signs = [length <= BRIEF, fall > jump, edge[1].value - edge[0].value >= 0.9 * fall];
                signs.into_iter().filter(|&sign| sign).count() >= 2
            };
            let dip = readings[index..].iter().take(LONGEST).position(|later| later.value >= level);
            let dip = dip.filter(|&length| length <= BRIEF || is_outlier(length, &readings[index + length - 1..]));
            let spike = sound.iter().rev().take(LONGEST).position(|earlier| earlier.value <= reading.value);
            let spike = spike.filter(|&length| is_outlier(length, &sound[sound.len() - length - 1..]));
            // Of two explanations, the one that gives up fewer readings.
            if let Some(length) = dip.filter(|&dip| spike.is_none_or(|spike| dip <= spike)) {
                index += length;
                continue;
            }
            sound.truncate(sound.len() - spike.unwrap_or(0));
        }
        sound.push(reading);
        index += 1;
    }
    sound
}

/// Adds up series whose intervals may differ. Energy is shared out over the parts of an interval.
///
/// Tariff registers take turns, so one without a value adds nothing. Among series that mostly run side by side, a
/// missing value leaves a gap.
pub fn sum(terms: &[Vec<Span>], is_energy: bool, notes: &mut Notes) -> Vec<Span> {
    let edges = terms.iter().flatten().flat_map(|span| [span.start, span.end]).sorted_unstable().dedup();
    let mut rests: Vec<&[Span]> = terms.iter().map(Vec::as_slice).collect();
    let mut sums: Vec<(Span, usize)> = Vec::new();
    for (start, end) in edges.tuple_windows() {
        let mut total = None::<(Span, usize)>;
        for rest in &mut rests {
            *rest = &rest[rest.iter().take_while(|span| span.end <= start).count()..];
            if let Some(span) = rest.first().filter(|span| span.start <= start) {
                let share = if is_energy { (end - start) as f64 / (span.end - span.start) as f64 } else { 1.0 };
                let (sum, count) = total.get_or_insert((Span { start, end, value: 0.0, ..*span }, 0));
                (sum.value, *count) = (sum.value + share * span.value, *count + 1);
            }
        }
        sums.extend(total);
    }
    let complete = sums.iter().filter(|(_, count)| *count == terms.len()).count();
    if 2 * complete > sums.len() {
        notes.add(format!("{} series are added up; where one has no value, the sum has none", terms.len()));
        sums.retain(|(_, count)| *count == terms.len());
    } else {
        notes.add(format!("{} series that take turns are added up; one without a value adds nothing", terms.len()));
    }
    sums.into_iter().map(|(span, _)| span).collect()
}
