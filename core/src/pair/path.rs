//! An alignment as a path through a matrix, which is the form in which traceback finds, moves and splits it.

use std::ops::Range;

use swoop_simd::{DiagonalRun, GapCosts, ProfileSlice};

/// One column of an alignment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AlignOp {
    Pair,
    /// A query letter against a gap.
    Insertion,
    /// A subject letter against a gap.
    Deletion,
}

/// An alignment's score, its first cell and its operations.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AlignmentPath {
    pub score: i32,
    /// How many letters of the query and of the subject come before the alignment.
    pub(super) start: (usize, usize),
    pub(super) ops: Vec<AlignOp>,
}

/// The cell that a run of equal operations leads to.
#[inline]
fn cell_after((row, column): (usize, usize), ops: &[AlignOp]) -> (usize, usize) {
    let along = |not: AlignOp| if ops[0] == not { 0 } else { ops.len() };
    (row + along(AlignOp::Deletion), column + along(AlignOp::Insertion))
}

impl AlignmentPath {
    /// The same path in a subject that has this many more letters in front.
    pub(super) fn offset_columns(self, columns: usize) -> Self {
        Self { start: (self.start.0, self.start.1 + columns), ..self }
    }

    /// The same path in a query and a subject that both have more letters in front.
    pub(super) fn offset_by(self, rows: usize, columns: usize) -> Self {
        Self { start: (self.start.0 + rows, self.start.1 + columns), ..self }
    }

    /// The rows and the columns that the path covers.
    pub(super) fn spans(&self) -> [Range<usize>; 2] {
        let end = self.ops.chunk_by(AlignOp::eq).fold(self.start, cell_after);
        [self.start.0..end.0, self.start.1..end.1]
    }

    /// The path's aligned pairs, in ungapped runs.
    pub(super) fn diagonal_runs(&self) -> impl Iterator<Item = DiagonalRun> {
        let mut next = self.start;
        self.ops.chunk_by(AlignOp::eq).filter_map(move |ops| {
            let (row, column) = next;
            next = cell_after(next, ops);
            (ops[0] == AlignOp::Pair).then_some(DiagonalRun { row, column, length: ops.len() })
        })
    }

    /// Where opening a gap is free, one gap ties with several that have chance matches between them. This joins each
    /// gap to the next in the same sequence, if the pairs between score the same in front of both gaps and `is_allowed`
    /// permits those cells.
    pub(super) fn join_gaps(&mut self, query: ProfileSlice, subject: &[u8], is_allowed: impl Fn(usize, usize) -> bool) {
        let (mut index, mut cell) = (0, self.start);
        while let Some(&op) = self.ops.get(index) {
            let run = |from: usize, op: AlignOp| self.ops[from..].iter().take_while(|&&next| next == op).count();
            let length = run(index, op);
            let beyond = cell_after(cell, &self.ops[index..index + length]);
            let pairs = run(index + length, AlignOp::Pair);
            let score = |(row, column): (usize, usize)| -> i32 {
                (0..pairs).map(|offset| query.score(row + offset, subject[column + offset])).sum()
            };
            if op != AlignOp::Pair
                && self.ops.get(index + length + pairs) == Some(&op)
                && score(cell) == score(beyond)
                && (0..pairs).all(|offset| is_allowed(cell.0 + offset, cell.1 + offset))
            {
                self.ops[index..index + length + pairs].rotate_left(length);
            } else {
                (index, cell) = (index + length, beyond);
            }
        }
    }

    /// Splits a local alignment into fragments, in order. A fragment ends at its best score so far once the score has
    /// fallen to 0, or more than `x_drop` below that best. The search for the next fragment starts at that end.
    pub(super) fn split(&self, query: ProfileSlice, subject: &[u8], gaps: GapCosts, x_drop: u32) -> Vec<Self> {
        let mut fragments = Vec::new();
        let mut start = (0, self.start);
        while start.0 < self.ops.len() {
            let (mut index, mut cell) = start;
            let mut score = 0;
            let mut best = (0, start);
            while let Some(&op) = self.ops.get(index) {
                let rest = &self.ops[index..];
                let length = if op == AlignOp::Pair { 1 } else { rest.iter().take_while(|&&next| next == op).count() };
                score += match op {
                    AlignOp::Pair => query.score(cell.0, subject[cell.1]).into(),
                    _ => -i64::from(gaps.open) - length as i64 * i64::from(gaps.extend),
                };
                (index, cell) = (index + length, cell_after(cell, &rest[..length]));
                if score > best.0 {
                    best = (score, (index, cell));
                } else if score <= 0 || best.0 - score > x_drop.into() {
                    break;
                }
            }
            let (score, end) = if best.0 > 0 { best } else { (0, (index, cell)) };
            if score > 0 {
                fragments.push(Self { score: score as i32, start: start.1, ops: self.ops[start.0..end.0].to_vec() });
            }
            start = end;
        }
        fragments
    }
}
