//! Adjusts how loose the screen's bound is, from how many subjects pass it. It changes the time, and never a result.

use crate::engine::StripWidth;

/// The first value of [`ScreenTuner::margin`], and its limits.
const INITIAL_MARGIN: f64 = 22.0;
const MIN_MARGIN: f64 = 10.0;
pub const MAX_MARGIN: f64 = 38.0;
/// The fewest screened columns on which a strip width is judged.
const MIN_SAMPLE: usize = 100_000;

/// What one screening task let through.
///
/// A cost is the time that the candidates' next step takes, in units of the time that this task took for one column.
pub struct ScreenSample {
    /// The columns that were screened.
    pub columns: usize,
    pub cost: f64,
    /// The cost without the candidates whose bound overflowed. Those are mostly homologues, and would pass any bound.
    pub avoidable_cost: f64,
    /// The query rows that were computed, if the slack allowed some to be left out.
    pub computed_rows: Option<f64>,
}

/// Chooses the strip width and the slack of one query profile's screen.
pub struct ScreenTuner {
    pub strip_width: StripWidth,
    /// The part of the lowest wanted score that is not given away as slack. Its unit is the query's mean score for a
    /// perfect match of one letter.
    pub margin: f64,
    /// The columns to screen before a wider strip is tried. The number grows each time that one has failed.
    columns_before_widening: usize,
    /// Sums over the samples since the strip width was last judged.
    columns: usize,
    cost: f64,
    avoidable_cost: f64,
}

impl Default for ScreenTuner {
    fn default() -> Self {
        Self {
            strip_width: StripWidth::Narrow,
            margin: INITIAL_MARGIN,
            columns_before_widening: MIN_SAMPLE,
            columns: 0,
            cost: 0.0,
            avoidable_cost: 0.0,
        }
    }
}

impl ScreenTuner {
    pub fn record(&mut self, sample: &ScreenSample) {
        if let Some(rows) = sample.computed_rows {
            // One more unit of margin computes one more row and column, and lets a third fewer candidates through.
            let saving_per_cost = sample.avoidable_cost / sample.columns as f64 * rows / 6.0;
            let step = if saving_per_cost > 1.7 { 2.0 } else { -f64::from(saving_per_cost < 0.5) };
            self.margin = (self.margin + step).clamp(MIN_MARGIN, MAX_MARGIN);
        }

        self.columns += sample.columns;
        self.cost += sample.cost;
        self.avoidable_cost += sample.avoidable_cost;
        let (cost, avoidable) = (self.cost / self.columns as f64, self.avoidable_cost / self.columns as f64);
        // A medium strip saves a ninth of a narrow one's time, and lets 3 to 4 times as much through. A wide strip
        // saves a twelfth more, and lets 10 to 20 times as much through.
        let strip_width = match self.strip_width {
            _ if self.columns < MIN_SAMPLE => return,
            StripWidth::Medium if avoidable > 0.12 => StripWidth::Narrow,
            StripWidth::Wide if cost > 0.08 => StripWidth::Medium,
            _ if self.columns < self.columns_before_widening => return,
            StripWidth::Narrow if avoidable < 0.03 => StripWidth::Medium,
            StripWidth::Medium if avoidable < 0.004 => StripWidth::Wide,
            unchanged => unchanged,
        };
        if strip_width < self.strip_width {
            self.columns_before_widening *= 4;
        }
        *self = Self { strip_width, columns: 0, cost: 0.0, avoidable_cost: 0.0, ..*self };
    }
}
