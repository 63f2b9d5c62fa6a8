//! Forecasts from history, where the best hedge has a closed form.

use super::*;
use crate::support::assert_close;

/// Four weeks in which the load at 18:00 is `evening(day)`, and nothing else is drawn.
fn past(evening: impl Fn(usize) -> f64) -> Vec<f64> {
    (0..28 * 24).map(|slot| if slot % 24 == 18 { evening(slot / 24) } else { 0.0 }).collect()
}

/// Energy is cheap in the first hour, and what the evening does not use is lost by the next night.
fn newsvendor(evening_price: f64) -> Run {
    let tariff = json!({"import_price": {"default": evening_price, "periods": [{"to": "01:00", "value": 0.1}]}});
    let mut store = battery(10.0, 0.0, 10.0);
    store["energy_max"] = json!({"default": 10, "periods": [{"from": "23:00", "value": 0}]});
    Run::site(json!({"tariff": tariff, "batteries": [store]}))
}

/// Every other evening needs 8 in place of 2. The further 6 pay if the evening costs more than twice the night.
#[test]
fn a_battery_charges_to_the_quantile_that_the_prices_call_for() {
    for (evening_price, energy) in [(0.15, 2.0), (0.3, 8.0)] {
        let told = json!({"demand": 0, "demand_past": past(|day| [2.0, 8.0][day % 2])});
        assert_close(&[at(&newsvendor(evening_price).tell(told), "/batteries/store/energy")], &[energy], 1e-6);
    }
}

#[test]
fn a_given_forecast_is_hedged_by_its_own_errors() {
    let (mut run, mut charged) = (newsvendor(0.3), Vec::new());
    for slot in 0..4 * 24 + 1 {
        let forecast = Vec::from_iter((slot..slot + 60).map(|t| if t % 24 == 18 { 2.0 } else { 0.0 }));
        let reply = run.tell(json!({"demand": 2.5 * forecast[0], "demand_forecast": forecast}));
        charged.extend((slot % 24 == 0).then(|| at(&reply, "/batteries/store/energy")));
    }
    assert_close(&[charged[0], charged[4]], &[2.0, 5.0], 1e-6);
}

/// The engine gives 5 at most. One evening in seven needs 9, which the mean forecast of 3.9 hides.
#[test]
fn an_island_keeps_a_reserve_for_what_its_engine_cannot_serve() {
    let mut store = battery(10.0, 0.0, 10.0);
    store["charge_efficiency"] = json!(0.8);
    let engine = json!({"name": "engine", "max": 5, "cost_linear": 0.3});
    let mut run = Run::site(
        json!({"import_max": 0, "export_max": 0, "shed_price": 20, "generators": [engine], "batteries": [store]}),
    );
    run.tell(json!({"demand": 0, "demand_past": past(|day| if day % 7 == 2 { 9.0 } else { 3.0 })}));
    (1..18).for_each(|_| drop(run.tell(json!({"demand": 0}))));
    assert_close(&[at(&run.tell(json!({"demand": 9})), "/shed")], &[0.0], 1e-6);
}

/// Each day draws 10, and 16 for two hours. The battery takes 4 off those, and must not set the peak by refilling.
#[test]
fn a_battery_holds_the_peak_that_earlier_days_allow() {
    let demand =
        |slot: usize| if (17..19).contains(&(slot % 24)) { 16.0 } else { 10.0 + 0.1 * ((slot / 24) % 3) as f64 };
    let tariff = json!({"import_price": {"default": 0.2, "periods": [{"to": "05:00", "value": 0.1}]}, "peak_charges": [{"price": 15}]});
    let mut run = Run::site(json!({"tariff": tariff, "batteries": [battery(8.0, 0.0, 8.0)]}));
    run.tell(json!({"demand": demand(672), "demand_past": Vec::from_iter((0..672).map(demand))}));
    let peaks =
        Vec::from_iter((673..672 + 72).map(|slot| at(&run.tell(json!({"demand": demand(slot)})), "/peaks/peak")));
    assert_close(&peaks[70..], &[12.0], 0.01);
}

/// Every slot costs the same, and the battery cannot cover the evening. So waiting is free, and serves a surge.
#[test]
fn energy_that_can_as_well_be_given_later_is_kept() {
    let mut run = Run::site(json!({"import_max": 3, "batteries": [battery(2.0, 2.0, 4.0)]}));
    run.tell(json!({"demand": 1, "demand_past": Vec::from_iter((0..672).map(|slot| 1.0 + 0.1 * f64::from(slot % 5)))}));
    (0..3).for_each(|_| drop(run.tell(json!({"demand": 1}))));
    assert_close(&[at(&run.tell(json!({"demand": 4.5})), "/shed")], &[0.0], 1e-6);
}
