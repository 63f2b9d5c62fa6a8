//! The period of a study, from its files and the times that were asked for.

use chrono::{DateTime, Utc};

use super::StudyError;
use crate::operation::Calendar;
use crate::operation::ledger::MOST_VALUES;
use crate::scenario::Scenario;
use crate::series::utc_text;

/// Returns also the number of slots.
pub fn calendar(
    scenario: &Scenario,
    from: Option<DateTime<Utc>>,
    to: Option<DateTime<Utc>>,
) -> Result<(Calendar, usize), StudyError> {
    let refuse = |message: String| Err(StudyError::Input(message));
    let text = |time: DateTime<Utc>| utc_text(time.timestamp());
    let (tables, horizon) = (&scenario.tables, scenario.horizon());
    let slot_seconds = 60 * i64::from(horizon.slot_minutes);
    let Some((first, last)) = scenario.span().or(from.zip(to)) else {
        return refuse("the scenario names no load files, so nothing sets the period; give --from and --to".into());
    };
    let (start, end) = (from.unwrap_or(first), to.unwrap_or(last));
    if start < first || end > last || (scenario.span().is_some() && (start >= last || end <= first)) {
        let (first, last) = (text(first), text(last));
        return refuse(format!("the files share only the time from {first} to {last}; keep --from and --to within it"));
    }
    if (start - first).num_seconds() % slot_seconds != 0 {
        let minutes = horizon.slot_minutes;
        return refuse(format!("--from lies inside a slot; slots begin every {minutes} minutes from {}", text(first)));
    }
    let slots = usize::try_from((end - start).num_seconds() / slot_seconds).unwrap_or(0);
    if slots == 0 {
        return refuse(format!("no whole slot lies from {} to {}; give a later --to", text(start), text(end)));
    }
    let longest =
        MOST_VALUES / (3 + 13 * tables.microgrids.len() + 6 * scenario.devices() + 4 * tables.network_limits.len());
    if slots > longest {
        return refuse(format!("the period has {slots} slots, and this scenario allows {longest}; split it with --to"));
    }
    let (zone, commit_slots) = (tables.time_zone, tables.replay.commit_slots);
    Ok((Calendar { start, zone, horizon, commit_slots, keeps_to_clock: true }, slots))
}
