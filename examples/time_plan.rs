//! Times whole plans of a scenario whose method knows the market, for `benches/solver.py`: `time_plan SCENARIO`.

use std::time::{Duration, Instant};

use gridnash::{Controller, Plan, Scenario, Step};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut controller = Controller::new(Scenario::load(std::env::args().nth(1).ok_or("name a scenario file")?)?);
    let (begun, mut seconds) = (Instant::now(), Vec::new());
    loop {
        let (plan, start) = (Plan::new(seconds.len() as i64), Instant::now());
        let Step::Dispatch(dispatch) = controller.plan(&plan)? else { return Err("the method asks for prices".into()) };
        seconds.push(start.elapsed().as_secs_f64());
        if seconds.len() >= 3 && begun.elapsed() > Duration::from_millis(250) {
            let purchases: Vec<_> = dispatch.microgrids().map(|name| dispatch.purchase(name)).collect();
            println!("{}", serde_json::json!({ "seconds": seconds, "purchases": purchases }));
            return Ok(());
        }
    }
}
