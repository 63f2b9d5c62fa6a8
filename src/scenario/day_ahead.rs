//! The `[day_ahead]` table: when bids close, and what it costs to miss them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::fields::{Builder, Forecast, History, Place, Range, Series, TimeOfDay, Values};
use crate::model::PerSlot;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DayAheadTable {
    /// The local time at which the next day's bids close.
    pub gate: TimeOfDay,
    /// Paid on top for each unit that is bought beyond the bid. Default 0.
    short: Option<Series>,
    /// Lost on each unit of the bid that is not taken. Default 0.
    long: Option<Series>,
    /// What plans and slots expect of `short`. Default: "history".
    short_forecast: Option<Forecast>,
    /// The same for `long`.
    long_forecast: Option<Forecast>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DayAheadUpdate {
    /// Paid on top for each unit that is bought beyond the bid.
    #[serde(skip_serializing_if = "Option::is_none")]
    short: Option<Values>,
    /// Lost on each unit of the bid that is not taken.
    #[serde(skip_serializing_if = "Option::is_none")]
    long: Option<Values>,
}

impl DayAheadTable {
    /// `short` and `long`. They are known only afterwards, so an uncertain builder forecasts even the first slot's.
    pub(super) fn prices(&self, new: Option<&DayAheadUpdate>, builder: &mut Builder) -> [PerSlot; 2] {
        let (table, history) = (Place::Top.key("day_ahead"), Forecast::History(History::History));
        let keys = [
            ("short", &self.short, new.and_then(|new| new.short.as_ref()), &self.short_forecast),
            ("long", &self.long, new.and_then(|new| new.long.as_ref()), &self.long_forecast),
        ];
        keys.map(|(key, own, new, forecast)| {
            let (place, sources) = (table.key(key), (own.as_ref(), new));
            let actual = builder.series(place, sources, Range::ANY, Some(0.0));
            builder.expected(place, sources, actual, Some(forecast.as_ref().unwrap_or(&history)))
        })
    }
}
