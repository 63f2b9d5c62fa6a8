//! The built-in market of one horizon, from the scenario and a plan's updates.

use super::tables::{MarketKind, MarketTable};
use crate::fields::limits::{MAX_COEFFICIENTS, MAX_POINTS};
use crate::fields::{Builder, Place, Range, Series, Values, figure};

use crate::model::Market;

const PLACE: Place = Place::Key(&Place::Top, "market");

impl<S> MarketTable<S> {
    const EMPTY: Self =
        Self { kind: None, intercept: None, intercept_forecast: None, slope: None, coefficients: None, points: None };

    /// The keys that are given, each with the kind that it belongs to.
    fn keys(&self) -> impl Iterator<Item = (&'static str, MarketKind)> {
        let keys = [
            self.slope.as_ref().map(|_| ("slope", MarketKind::Linear)),
            self.intercept.as_ref().map(|_| ("intercept", MarketKind::Linear)),
            self.intercept_forecast.as_ref().map(|_| ("intercept_forecast", MarketKind::Linear)),
            self.coefficients.as_ref().map(|_| ("coefficients", MarketKind::Polynomial)),
            self.points.as_ref().map(|_| ("points", MarketKind::Curve)),
        ];
        keys.into_iter().flatten()
    }

    pub fn kind(&self) -> Option<MarketKind> {
        self.kind.or_else(|| self.keys().next().map(|(_, kind)| kind))
    }

    /// The key that this kind of market needs and lacks.
    pub fn missing_key(&self) -> Option<&'static str> {
        match self.kind().unwrap_or(MarketKind::Linear) {
            MarketKind::Linear => self.slope.is_none().then_some("slope"),
            MarketKind::Polynomial => self.coefficients.is_none().then_some("coefficients"),
            MarketKind::Curve => self.points.is_none().then_some("points"),
        }
    }
}

impl MarketKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Linear => "linear",
            Self::Polynomial => "polynomial",
            Self::Curve => "curve",
        }
    }
}

impl Builder<'_> {
    /// `None` if there is no market, or after a fault.
    pub fn market(
        &mut self,
        table: Option<&MarketTable<Series>>,
        update: Option<&MarketTable<Values>>,
    ) -> Option<Market> {
        if table.is_none() && update.is_none() {
            return None;
        }
        let (no_table, no_update) = (MarketTable::<Series>::EMPTY, MarketTable::EMPTY);
        let (own, new) = (table.unwrap_or(&no_table), update.unwrap_or(&no_update));
        let kind = new.kind.or(own.kind()).or(new.kind()).unwrap_or(MarketKind::Linear);
        let own = if own.kind() == Some(kind) { own } else { &no_table };
        for (key, owner) in own.keys().chain(new.keys()).filter(|(_, owner)| *owner != kind) {
            let (owner, kind) = (owner.as_str(), kind.as_str());
            self.refuse(
                PLACE.key(key),
                format!("belongs to a {owner} market, not a {kind} one; drop it or set `kind`"),
            );
        }
        match kind {
            MarketKind::Linear => self.linear(own, new),
            MarketKind::Polynomial => self.polynomial(own, new),
            MarketKind::Curve => self.curve(new.points.as_ref().or(own.points.as_ref())),
        }
    }

    fn missing(&mut self, key: &str, example: &str) -> Option<Market> {
        self.refuse(PLACE.key(key), format!("is missing; this kind of market needs it, as in `{key} = {example}`"));
        None
    }

    fn linear(&mut self, own: &MarketTable<Series>, new: &MarketTable<Values>) -> Option<Market> {
        let slopes = (own.slope.as_ref(), new.slope.as_ref());
        if let (None, None) = slopes {
            return self.missing("slope", "0.0001");
        }
        let intercepts = (own.intercept.as_ref(), new.intercept.as_ref());
        if new.intercept_forecast.is_some() {
            self.refuse(
                PLACE.key("intercept_forecast"),
                "belongs in the scenario; in a message, `intercept` is the forecast",
            );
        }
        let actual = self.series(PLACE.key("intercept"), intercepts, Range::ANY, Some(0.0));
        let intercept = self.foreseen(PLACE.key("intercept"), intercepts, actual, own.intercept_forecast.as_ref());
        Some(Market::polynomial(vec![
            intercept.into_vec(self.sampler.horizon.slots),
            self.slots(PLACE.key("slope"), slopes, Range::NOT_NEGATIVE, None),
        ]))
    }

    fn polynomial(&mut self, own: &MarketTable<Series>, new: &MarketTable<Values>) -> Option<Market> {
        let sources: Vec<_> = match (&own.coefficients, &new.coefficients) {
            (_, Some(values)) => values.iter().map(|values| (None, Some(values))).collect(),
            (Some(series), None) => series.iter().map(|series| (Some(series), None)).collect(),
            (None, None) => return self.missing("coefficients", "[0.06, 0.0001]"),
        };
        let place = PLACE.key("coefficients");
        if !(1..=MAX_COEFFICIENTS).contains(&sources.len()) {
            self.refuse(place, format!("has {} entries; give 1 to {MAX_COEFFICIENTS}", sources.len()));
            return None;
        }
        let series = |(power, sources)| self.slots(place.entry(power, None), sources, Range::ANY, None);
        Some(Market::polynomial(sources.into_iter().enumerate().map(series).collect()))
    }

    fn curve(&mut self, points: Option<&Vec<[f64; 2]>>) -> Option<Market> {
        let Some(points) = points else { return self.missing("points", "[[0, 0.06], [1000, 0.16]]") };
        check_curve(points).map_err(|cause| self.refuse(PLACE.key("points"), cause)).ok()?;
        Some(Market::curve(points.iter().map(|&[total, price]| (total, price)).collect()))
    }
}

fn check_curve(points: &[[f64; 2]]) -> Result<(), String> {
    if !(2..=MAX_POINTS).contains(&points.len()) {
        return Err(format!("has {} entries; give 2 to {MAX_POINTS}", points.len()));
    }
    Range::ANY.check_all(points.as_flattened())?;
    for (&[from, low], &[to, high]) in points.iter().zip(&points[1..]) {
        if to <= from {
            let (from, to) = (figure(from), figure(to));
            return Err(format!("has the purchase {to} after {from}; let the purchases rise, at a step by a little"));
        }
        if high < low {
            let (low, high, to) = (figure(low), figure(high), figure(to));
            return Err(format!("falls from {low} to {high} at the purchase {to}; give prices that do not fall"));
        }
    }
    Ok(())
}
