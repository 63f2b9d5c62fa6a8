//! Seeded curves with kinks, plateaus and steps anywhere. `GRIDNASH_SOAK=20000` makes the first test a soak.

use super::markets::true_gap;
use super::*;

/// No threshold was chosen on the games from here on.
const FIRST_SEED: u64 = 100_000;

/// A rising curve with up to five corners among the totals that a district reaches.
fn curve(random: &mut impl RngExt) -> Market {
    let mut corners: Vec<f64> = (0..random.random_range(1..=5)).map(|_| random.random_range(0.0..1.5)).collect();
    corners.sort_by(f64::total_cmp);
    let mut points: Vec<(f64, f64)> = vec![(-0.5, random.random_range(0.0..0.6))];
    for total in corners.into_iter().chain([3.0]) {
        let (from, price) = points[points.len() - 1];
        let slope = if random.random_bool(0.2) { 0.0 } else { 10f64.powf(random.random_range(-1.0..0.5)) };
        let price = price + slope * (total - from.max(0.0));
        points.push((total, price));
        if random.random_bool(0.15) {
            points.push((total + 1e-6, price + random.random_range(0.02..0.4)));
        }
    }
    Market::curve(points)
}

/// Plays the game that `seed` draws. Returns the rounds, and the true Nash gap if it says `converged`.
fn play(seed: u64) -> (usize, Option<f64>) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let (microgrids, slots) = (random.random_range(1..=4), [1, 2, 4, 8][random.random_range(0..4)]);
    let (problem, market) = (district(seed, microgrids, slots), curve(&mut random));
    let outcome = learn(&problem, |purchases| market.quote(purchases));
    let gap = true_gap(&problem, &market, &outcome.schedules);
    (outcome.rounds, (outcome.status == Status::Converged).then_some(gap))
}

#[test]
fn converged_is_right_on_random_curves() {
    let count: usize = std::env::var("GRIDNASH_SOAK").map_or(60, |count| count.parse().unwrap());
    let (rounds, gaps): (Vec<_>, Vec<_>) = (FIRST_SEED..).take(count).map(play).unzip();
    let wrong = (FIRST_SEED..).zip(&gaps).filter(|(_, gap)| gap.is_some_and(|gap| gap > 1e-4));
    wrong.for_each(|(seed, gap)| println!("seed {seed}: {gap:?}"));
    let gaps: Vec<f64> = gaps.into_iter().flatten().collect();
    let above = |bar: f64| gaps.iter().filter(|&&gap| gap > bar).count();
    println!(
        "{count} games, {:.1} rounds each; {} converged, {} of them with a gap above 1e-4, {} above 2e-4, at worst {:.1e}",
        rounds.iter().sum::<usize>() as f64 / count as f64,
        gaps.len(),
        above(1e-4),
        above(2e-4),
        gaps.iter().copied().fold(0.0, f64::max)
    );
    assert!(10 * gaps.len() >= 9 * count && above(2e-4) == 0);
}

#[test]
fn a_break_is_not_taken_for_a_bend_that_a_few_quotes_fit() {
    for seed in [116, 198, 650, 1160, 2859, 3019] {
        let (_, gap) = play(seed);
        assert!(gap.is_some_and(|gap| gap < 2e-4), "seed {seed}: {gap:?}");
    }
}

/// Three quotes that fit a parabola, kinks that look like noise, and a step that is placed too coarsely for its height.
#[test]
fn converged_waits_until_the_quotes_bracket_the_gain() {
    for seed in [20_314, 23_153, 25_211, 18_018, 19_341, 12_202, 18_471, 22_192] {
        let (_, gap) = play(seed);
        assert!(gap.is_none_or(|gap| gap < 2e-4), "seed {seed}: {gap:?}");
    }
}

#[test]
fn no_gain_hides_between_the_quotes_beside_a_distant_step() {
    for seed in [10_965, 13_989, 16_725, 19_506] {
        let (_, gap) = play(seed);
        assert!(gap.is_none_or(|gap| gap < 1e-3), "seed {seed}: {gap:?}");
    }
}
