//! Numbers with either decimal mark, and the ways to say that there is none.

use schemars::JsonSchema;
use serde::Deserialize;

use super::words::fold;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Decimal {
    Point,
    Comma,
}

const MISSING: &str = "n/a|na|n.a.|n.a|n/e|n/d|nd|n.d.|n.v.|k.a.|nan|null|none|nil|missing|unknown|unavailable|no data|\
    <na>|\\n|#n/a|#na|#nv|#n/b|#n/d|#n/v";

pub fn is_missing(cell: &str) -> bool {
    if cell.starts_with(|c: char| c.is_ascii_digit()) {
        return false;
    }
    let is_sheet_error = cell.starts_with('#') && cell.ends_with(['!', '?']);
    is_sheet_error
        || cell.chars().all(|c| "-–—−?.*".contains(c))
        || MISSING.split('|').any(|known| known.eq_ignore_ascii_case(cell))
}

/// The number with a decimal point, or else with a comma.
pub fn either(cell: &str) -> Option<f64> {
    parse(cell, Decimal::Point).or_else(|| parse(cell, Decimal::Comma))
}

pub fn is_number(cell: &str) -> bool {
    either(cell).is_some()
}

/// The only decimal mark with which the cell is a number.
pub fn decimal_shown(cell: &str) -> Option<Decimal> {
    match (parse(cell, Decimal::Point), parse(cell, Decimal::Comma)) {
        (Some(_), None) => Some(Decimal::Point),
        (None, Some(_)) => Some(Decimal::Comma),
        _ => None,
    }
}

/// A finite number. Thousands marks must stand where they belong.
pub fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    let plain = (decimal == Decimal::Point || !cell.contains('.')).then(|| cell.parse().ok()).flatten();
    plain.or_else(|| dressed(cell, decimal)).filter(|number: &f64| number.is_finite())
}

fn dressed(cell: &str, decimal: Decimal) -> Option<f64> {
    fn without_currency(text: &str) -> &str {
        text.trim_matches(|c: char| "$€£¥".contains(c) || c.is_whitespace())
    }
    if cell.contains(|c| ('０'..='９').contains(&c)) {
        return parse(&fold(cell), decimal);
    }
    let cell = without_currency(cell);
    let bracketed = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let negative = bracketed.or(cell.strip_prefix(['-', '−', '–'])).or(cell.strip_suffix('-'));
    let digits = without_currency(negative.unwrap_or(cell.strip_prefix('+').unwrap_or(cell)));
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    if !digits.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
        return None;
    }
    let mut plain = match whole.chars().find(|c| !c.is_ascii_digit()) {
        None => whole.to_owned(),
        Some(group) if group == other || group.is_whitespace() || "'’".contains(group) => ungrouped(whole, group)?,
        Some(_) if fraction.is_empty() => whole.to_owned(),
        Some(_) => return None,
    };
    if plain.contains('.') {
        return None;
    }
    if !fraction.is_empty() {
        plain.extend([".", fraction]);
    }
    plain.parse().ok().map(|number: f64| if negative.is_some() { -number } else { number })
}

fn ungrouped(whole: &str, mark: char) -> Option<String> {
    let (first, rest) = whole.split_once(mark)?;
    let mut groups = rest.rsplit(mark);
    // India groups by two above the thousands.
    let sound = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && groups.next()?.len() == 3
        && groups.all(|group| group.len() == 3 || (group.len() == 2 && mark == ','));
    Some(whole.replace(mark, "")).filter(|digits| sound && digits.bytes().all(|byte| byte.is_ascii_digit()))
}

/// A stored number as text that can be read in only one way.
pub fn unmistakable<T: ToString>(number: T) -> String {
    let mut text = number.to_string();
    if text.rfind('.').is_some_and(|point| point + 4 == text.len()) {
        text.push('0');
    }
    text
}

const NO_USE: &str = "no consumption|no usage|zero consumption|geen verbruik|kein verbrauch|pas de consommation|\
    aucune consommation|sin consumo|sem consumo|nessun consumo";

/// Whether a status says that an empty value is zero.
pub fn says_zero(status: &str) -> bool {
    status.len() >= 8 && NO_USE.split('|').any(|known| known.eq_ignore_ascii_case(status))
}
