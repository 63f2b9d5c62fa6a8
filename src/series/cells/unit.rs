//! The unit of a file's values, and its conversion to a scenario's.

use std::fmt::{self, Display};

use schemars::JsonSchema;
use serde::Deserialize;

use super::words::fold;
use crate::model::PowerUnit;
use crate::series::error::quoted;

/// What a series of a scenario stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    /// Energy per interval in a file becomes mean power.
    Power,
    /// A level of stored energy.
    Energy,
    /// A price per energy.
    Price,
    /// The factor of the total purchase to this power in a price: 1 is a slope.
    PriceCoefficient(usize),
}

/// A unit such as kW, MWh, EUR/MWh or ct/kWh; pu for values that are not to be converted.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
pub struct Unit {
    symbol: String,
    pub(in crate::series) measure: Measure,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    Watts(f64),
    WattHours(f64),
    /// So much money per watt-hour.
    Price(f64),
    Ratio,
    /// Known to be none of these, such as W/m².
    Other,
}

const PREFIXES: [(&str, f64); 10] = [
    ("", 1.0),
    ("k", 1e3),
    ("m", 1e6),
    ("g", 1e9),
    ("t", 1e12),
    ("kilo", 1e3),
    ("mega", 1e6),
    ("к", 1e3),
    ("м", 1e6),
    ("万k", 1e7),
];
const POWERS: &str = "w watt watts wmed вт";
const ENERGIES: &str = "wh watthour watthours whr whrs втч";
/// Only alone, as in `[J]`: such letters are common.
const JOULES: [(&str, f64); 4] = [("J", 1.0), ("kJ", 1e3), ("MJ", 1e6), ("GJ", 1e9)];
const MONEY: &str =
    "€ $ £ ¥ 円 eur euro euros usd gbp chf dkk nok sek kr pln zl czk huf ron bgn aud cad nzd jpy cny inr rs brl r$";
const HUNDREDTHS: &str = "c ct cts cent cents ¢ c€ p pence ore rp snt";

fn among(known: &str, word: &str) -> bool {
    known.split(' ').any(|known| known == word)
}

impl Unit {
    /// Every different unit that a header or title names, those in brackets alone if there are any.
    pub(in crate::series) fn all_in(text: &str) -> Vec<Self> {
        let text: String = text.chars().take(400).collect();
        let bracketed = text.split(['(', '[', '（']).skip(1).filter_map(|part| part.split([')', ']', '）']).next());
        let mut units: Vec<Self> = bracketed.flat_map(Self::scan).collect();
        if units.is_empty() {
            units = Self::scan(&text);
        }
        let priced =
            ["price", "preis", "prix", "precio", "prezzo", "lmp"].iter().any(|word| fold(&text).contains(word));
        for unit in &mut units {
            if let (true, Measure::WattHours(size)) = (priced, unit.measure) {
                *unit = Self { symbol: format!("money/{unit}"), measure: Measure::Price(1.0 / size) };
            }
        }
        units.dedup_by_key(|unit| unit.measure);
        units
    }

    /// The unit, if the cell holds nothing else.
    pub(in crate::series) fn alone_in(cell: &str) -> Option<Self> {
        let cell = cell.trim_matches(['(', ')', '[', ']']);
        cell.strip_prefix("in ").unwrap_or(cell).to_owned().try_into().ok()
    }

    fn scan(text: &str) -> Vec<Self> {
        let tokens = tokens(text);
        (0..tokens.len()).filter_map(|index| Self::at(&tokens, index, text)).collect()
    }

    fn at(tokens: &[String], index: usize, text: &str) -> Option<Self> {
        let token =
            |shift: isize| index.checked_add_signed(shift).and_then(|at| tokens.get(at)).map_or("", String::as_str);
        let unit = |symbol: String, measure| Some(Self { symbol, measure });
        if among("% pu", token(0)) {
            return unit(token(0).into(), Measure::Ratio);
        }
        if among("kvar mvar kvarh mvarh kva mva kvah", token(0)) {
            return unit(token(0).into(), Measure::Other);
        }
        if let Some(&(symbol, joules)) = JOULES.iter().find(|(symbol, _)| *symbol == text.trim()) {
            return unit(symbol.into(), Measure::WattHours(joules / 3600.0));
        }
        let (symbol, size, is_energy) = sized(token(0))?;
        let is_rating = token(-1).starts_with(|c: char| c.is_ascii_digit()) && !text.contains('_');
        let is_letter = token(0) == "w"
            && tokens.len() > 1
            && token(-1) != "in"
            && token(1) != "/"
            && !text.to_lowercase().ends_with("_w");
        let above = if token(-1) == "/" { token(-2) } else { token(-1) };
        if is_rating || is_letter || (token(-1) == "/" && sized(above).is_some()) {
            return None;
        }
        let hundredths = among(HUNDREDTHS, above) && (token(-1) == "/" || above.len() > 1);
        if hundredths || among(MONEY, above) {
            let price = Measure::Price(if hundredths { 0.01 } else { 1.0 } / size);
            let money = if hundredths { above.to_owned() } else { above.to_uppercase() };
            return unit(format!("{money}/{symbol}"), if is_energy { price } else { Measure::Other });
        }
        if token(-1) == "/" && (above.contains("co2") || among("g kg t lb lbs", above)) {
            return unit(format!("{above}/{symbol}"), Measure::Other);
        }
        let below = if token(1) == "/" { token(2) } else { "" };
        match below {
            "h" | "hr" | "hour" if is_energy => unit(format!("{symbol}/h"), Measure::Watts(size)),
            _ if among("m2 m² m a yr year", below) => unit(format!("{symbol}/{below}"), Measure::Other),
            _ if sized(below.trim_end_matches('p')).is_some() => {
                unit(format!("{symbol}/{below}"), if is_energy { Measure::Other } else { Measure::Ratio })
            }
            _ => unit(symbol, if is_energy { Measure::WattHours(size) } else { Measure::Watts(size) }),
        }
    }

    /// The unit of mean power that this unit of energy per interval becomes.
    pub(in crate::series) fn per_hour(&self) -> Self {
        match self.measure {
            Measure::WattHours(_) if self.symbol.ends_with('J') => {
                Self { symbol: "W".into(), measure: Measure::Watts(1.0) }
            }
            Measure::WattHours(size) => {
                Self { symbol: self.symbol.trim_end_matches('h').into(), measure: Measure::Watts(size) }
            }
            _ => self.clone(),
        }
    }

    /// What to multiply values by to have them in `other`.
    pub(in crate::series) fn factor_to(&self, other: Measure) -> Option<f64> {
        match (self.measure, other) {
            (Measure::Watts(from), Measure::Watts(to))
            | (Measure::WattHours(from), Measure::WattHours(to))
            | (Measure::Price(from), Measure::Price(to)) => Some(from / to),
            (from, to) => (from == to).then_some(1.0),
        }
    }
}

impl Quantity {
    /// The unit of this quantity in a scenario.
    pub(in crate::series) fn unit(self, power: PowerUnit) -> Unit {
        let (symbol, watts) = (power.symbol(), power.watts());
        let (symbol, measure) = match self {
            Self::Power => (symbol.into(), Measure::Watts(watts)),
            Self::Energy => (format!("{symbol}h"), Measure::WattHours(watts)),
            Self::Price | Self::PriceCoefficient(0) => (format!("money/{symbol}h"), Measure::Price(1.0 / watts)),
            Self::PriceCoefficient(degree) => {
                (format!("money/{symbol}h per {symbol}^{degree}"), Measure::Price(1.0 / watts))
            }
        };
        Unit { symbol, measure }
    }
}

/// The symbol and size of a unit of power or energy, and whether it is one of energy.
fn sized(token: &str) -> Option<(String, f64, bool)> {
    let (size, stem) = PREFIXES.iter().find_map(|&(prefix, size)| {
        token.strip_prefix(prefix).filter(|stem| among(POWERS, stem) || among(ENERGIES, stem)).map(|stem| (size, stem))
    })?;
    let is_energy = among(ENERGIES, stem);
    let prefix = [(1e3, "k"), (1e6, "M"), (1e7, "万k"), (1e9, "G"), (1e12, "T")].iter().find(|known| known.0 == size);
    // TW is a country more often than a unit.
    let symbol = format!("{}W{}", prefix.map_or("", |known| known.1), if is_energy { "h" } else { "" });
    (token != "tw").then_some((symbol, size, is_energy))
}

/// Words, numbers, currency signs and slashes, with a unit parted from a name that it ends: `LoadMWh`.
fn tokens(text: &str) -> Vec<String> {
    let mut spaced = text.replace("万kW", " 万kw ").replace("万千瓦", " 万kw ").replace("p.u.", " pu ");
    for symbol in ["kW", "MW", "GW"] {
        spaced = spaced.replace(symbol, &format!(" {symbol}"));
    }
    let mut spaced = fold(&spaced).replace('_', " ").replace(" per ", "/").replace(" pro ", "/");
    for (apart, joined) in [
        ("w·h", "wh"),
        ("w*h", "wh"),
        ("w.h", "wh"),
        ("w-h", "wh"),
        ("watt hour", "watthour"),
        ("watt-hour", "watthour"),
        ("wattstunden", "wh"),
        ("вт·ч", "втч"),
        ("вт*ч", "втч"),
    ] {
        spaced = spaced.replace(apart, joined);
    }
    if let Some(start) = spaced.strip_suffix("w h") {
        spaced = format!("{start}wh");
    }
    let spaced = spaced.replace('/', " / ").replace('%', " % ");
    let tokens = spaced.split(|c: char| !c.is_alphanumeric() && !"/%€$£¥¢".contains(c));
    tokens.filter(|token| !token.is_empty()).map(str::to_owned).collect()
}

impl TryFrom<String> for Unit {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let tokens = if text.len() <= 24 { tokens(&text) } else { Vec::new() };
        let whole = tokens.len() == 1 || (tokens.len() == 3 && tokens[1] == "/");
        Self::scan(&text).into_iter().next().filter(|_| whole).ok_or_else(|| {
            format!(
                "{} is not a known unit; give one such as W, kW, MW, kWh, MWh, EUR/MWh, ct/kWh or pu",
                quoted(&text)
            )
        })
    }
}

impl Display for Unit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.symbol)
    }
}
