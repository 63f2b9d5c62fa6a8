//! Values with their intervals, and what becomes of those that speak of the same time.

use crate::series::notes::Notes;
use crate::series::options::Duplicates;

/// One value and the time it holds for, in seconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub start: i64,
    pub end: i64,
    /// NaN if missing.
    pub value: f64,
    pub row: u32,
    pub part: u32,
}

/// Two rows that contradict each other.
#[derive(Debug)]
pub struct Clash(pub Span, pub Span);

/// The values of the option that settles a clash.
pub const RULES: [&str; 4] = ["first", "last", "mean", "sum"];

/// Sorts the spans and leaves one for each time. A missing value gives way to any other.
pub fn merge(spans: &mut Vec<Span>, rule: Option<Duplicates>, notes: &mut Notes) -> Result<(), Clash> {
    if spans.is_sorted_by(|one, next| one.start < next.start && one.end <= next.start) {
        return Ok(());
    }
    spans.sort_by_key(|span| (span.start, span.end));
    let mut merged: Vec<Span> = Vec::with_capacity(spans.len());
    let mut has_merged = false;
    for same in spans.chunk_by(|one, other| (one.start, one.end) == (other.start, other.end)) {
        let mut known = same.iter().filter(|span| !span.value.is_nan());
        let (count, sum) = (known.clone().count(), known.clone().map(|span| span.value).sum::<f64>());
        let first = *known.clone().next().unwrap_or(&same[0]);
        let value = match rule {
            _ if count < 2 => first.value,
            None => known
                .find(|other| other.value != first.value)
                .map_or(Ok(first.value), |other| Err(Clash(first, *other)))?,
            Some(Duplicates::First) => first.value,
            Some(Duplicates::Last) => known.next_back().map_or(first.value, |last| last.value),
            Some(Duplicates::Mean) => sum / count as f64,
            Some(Duplicates::Sum) => sum,
        };
        has_merged |= count > 1;
        let span = Span { value, ..first };
        match merged.last_mut() {
            Some(last) if last.end > span.start && last.value.is_nan() => *last = span,
            Some(last) if last.end > span.start && value.is_nan() => {}
            Some(last) if last.end > span.start => return Err(Clash(*last, span)),
            _ => merged.push(span),
        }
    }
    if has_merged {
        notes.add(match rule {
            None => "rows that repeat a time with the same value count once",
            Some(Duplicates::First) => "of rows with the same time, the first counts",
            Some(Duplicates::Last) => "of rows with the same time, the last counts",
            Some(Duplicates::Mean) => "rows with the same time are averaged",
            Some(Duplicates::Sum) => "rows with the same time are added up",
        });
    }
    *spans = merged;
    Ok(())
}
