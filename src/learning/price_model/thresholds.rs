//! The thresholds of the choice of a model, and of the convex model. Shares are of a typical total purchase or of the
//! price level, unless they say otherwise.

// The choice of a model.

/// Prices that differ by less are the same, and by more than the second, different beyond a solver's tolerance.
pub const SAME_PRICE: (f64, f64) = (1e-6, 1e-3);
/// A secant this many times steeper than the usual slot's steepest has crossed a limit of the network.
pub const STEEP_SECANT: f64 = 10.0;
/// From this round on, a regression that misses a quote by this much has met a kink.
pub const MISSED: (usize, f64) = (6, 0.02);
/// A repeated question whose price changes by more has got another answer.
pub const CHANGED: f64 = 1e-4;

// Planes.

/// The least error that a price is allowed.
pub const PRICE_ROUNDING: f64 = 1e-8;
pub const SAME_PURCHASE: f64 = 1e-10;
/// Quotes that need this error of their prices to be a convex cost's call for a test of the slots' independence.
pub const SUSPECT: f64 = 2e-3;
/// With this error they confirm no plan.
pub const NOT_CONVEX: f64 = 0.03;
/// A system's cost that needs this error to agree with the prices is not theirs, and is left out.
pub const WRONG_COST: f64 = 1e-4;
/// The bounds take time with the cube of the planes in a slot.
pub const MOST_PLANES: usize = 100;

// Endings.

/// The share of the tolerance that the search aims for, which leaves room for the move to the cheap side.
pub const AIM: f64 = 0.5;
/// The least and most share of a purchase that a plan keeps from a step; between them, a tenth of the tolerance. Right on
/// a step, a solver may give any price between its two sides.
pub const STEP_MARGIN: (f64, f64) = (2e-7, 1e-5);
/// Bills that differ by less have no cheap side.
pub const SAME_BILL: f64 = 3e-3;
pub const CHEAP_SIDE_TRIES: usize = 3;

// Refusals.

/// The rounds after which a slot that never got a price ends the horizon.
pub const FIRST_PRICE_TRIES: usize = 8;
/// A slot's only refusal is taken for a failed solve after this many priced approaches to it.
pub const LONE_REFUSAL: usize = 6;
pub const LEAST_MARGIN: f64 = 1e-8;
/// The price, in levels, of what the network does not carry.
pub const REFUSAL_PENALTY: f64 = 300.0;

// Curvature.

/// A slope under this is none.
pub const FLAT: f64 = 1e-3;
/// The share of the least curvature that is taken out of the cost; the rest keeps it convex despite rounding.
pub const SURE_CURVATURE: f64 = 0.99;
/// Relative residuals of a secant: the least that counts, and the most that still explains it.
pub const EXACT_FIT: f64 = 1e-5;
pub const POOR_FIT: f64 = 0.1;
pub const NEIGHBOURS: usize = 10;
pub const MOST_RANK: usize = 6;
pub const SHARED_HESSIANS: usize = 16;
/// Two lines are one if they part by less than this share of their rise.
pub const SAME_LINE: f64 = 0.02;

// Best responses.

pub const OPENING_ROUNDS: usize = 5;
/// The most branchings of a best response: between rounds, and for the dispatch.
pub const EFFORT: (usize, usize) = (12, 100);
/// The turns without a much better plan after which there is taken to be no equilibrium.
pub const PATIENCE: usize = 8;
/// A gap is known once this share of it is sure.
pub const WELL_KNOWN: f64 = 0.7;
pub const QUOTE_EVERY: usize = 5;
/// The share of the way to an end of a range within which a quote has seen it: to converge, and to give up.
pub const END_SEEN: (f64, f64) = (0.25, 0.7);
/// More microgrids than this go to the ends of their ranges in groups.
pub const AXIS_GROUPS: usize = 6;
/// A price is steep if a microgrid's own purchase raises it by this much.
pub const STEEP: f64 = 0.03;

// Memory.

pub const KEPT_QUOTES: usize = 12;
/// How far steps are taken to have moved, in typical purchases: before that has been measured, and at least.
pub const FIRST_DRIFT: f64 = 0.05;
pub const LEAST_DRIFT: f64 = 1e-4;
/// Old quotes guide only so many rounds, so that they cannot hold the search.
pub const GUIDED_ROUNDS: usize = 6;
