//! Executes collectives for `warp`: the shuffles, votes, reductions and barriers among the lanes of a warp.

use crate::program::{
    CollectiveOp, RegisterFile, ShuffleMode, VoteMode, WarpCollective, WarpLaneMask, lanes, predicate_bits,
};
use crate::{CudaResultCode, Result, SimulatedDriverError};

/// The name of a collective in error messages.
pub fn name(collective: &WarpCollective) -> &'static str {
    match collective.exchange {
        CollectiveOp::Synchronize => "warp barrier",
        CollectiveOp::Shuffle { .. } => "shuffle",
        CollectiveOp::Vote(..) => "vote",
        CollectiveOp::Reduce(..) => "reduction",
    }
}

/// The result of a vote, from its counts. A ballot needs each lane's vote, so [`execute`] computes it separately.
pub fn vote_result(vote: VoteMode, yes_votes: u32, voters: u32) -> u32 {
    match vote {
        VoteMode::All => predicate_bits(yes_votes == voters),
        VoteMode::Any => predicate_bits(yes_votes > 0),
        VoteMode::Uniform => predicate_bits(yes_votes == 0 || yes_votes == voters),
        VoteMode::Ballot | VoteMode::Count => yes_votes,
    }
}

fn divergent(collective: &WarpCollective, lane: usize, cause: &str) -> (usize, SimulatedDriverError) {
    (lane, CudaResultCode::ILLEGAL_INSTRUCTION.with_message(format!("divergent {}: {cause}", name(collective))))
}

/// Executes a collective for each group of lanes whose members are all `active`, and returns the lanes of those groups.
/// `synchronize` is called for each group that passes a warp barrier. An error comes with its lane.
pub fn execute(
    collective: &WarpCollective,
    registers: &mut RegisterFile,
    active: WarpLaneMask,
    existing: WarpLaneMask,
    mut synchronize: impl FnMut(WarpLaneMask),
) -> Result<WarpLaneMask, (usize, SimulatedDriverError)> {
    let members = *registers.row(collective.members.low);
    let (mut unseen, mut done) = (active, 0);
    while let Some(leader) = lanes(unseen).next() {
        let group = members[leader] & existing;
        if group >> leader & 1 == 0 {
            return Err(divergent(collective, leader, &format!("this thread is not in its mask {group:#010x}")));
        }
        let agreeing =
            (0..32).fold(0, |mask, lane| mask | WarpLaneMask::from(members[lane] == members[leader]) << lane);
        unseen &= !(group & agreeing);
        if group & !active != 0 {
            continue;
        }
        if let Some(lane) = lanes(group & !agreeing).next() {
            return Err(divergent(
                collective,
                lane,
                &format!("this thread's mask is not {group:#010x}, which names it"),
            ));
        }
        let values = match collective.exchange {
            CollectiveOp::Synchronize => {
                synchronize(if group == existing { WarpLaneMask::MAX } else { group });
                [0; 32]
            }
            CollectiveOp::Shuffle { mode, value, lane: selector, bounds, in_range } => {
                let [value, selector, bounds] = [value, selector, bounds].map(|register| registers.row(register.low));
                let (mut values, mut found) = ([0; 32], [0; 32]);
                for lane in lanes(group) {
                    let source = source(mode, lane as i32, selector[lane] as i32, bounds[lane] as i32);
                    found[lane] = predicate_bits(source.is_some());
                    let source = source.unwrap_or(lane);
                    if group >> source & 1 == 0 {
                        return Err(divergent(
                            collective,
                            lane,
                            &format!("reads lane {source}, which does not take part"),
                        ));
                    }
                    values[lane] = value[source];
                }
                registers.write_row(in_range.low, &found, group);
                values
            }
            CollectiveOp::Vote(VoteMode::Ballot, condition) => [registers.test(condition) & group; 32],
            CollectiveOp::Vote(vote, condition) => {
                [vote_result(vote, (registers.test(condition) & group).count_ones(), group.count_ones()); 32]
            }
            CollectiveOp::Reduce(value, ty, update) => {
                let values = lanes(group).map(|lane| ty.extend(registers.get(value, lane)));
                [values.reduce(|a, b| update(ty, a, [b, 0])).unwrap_or(0) as u32; 32]
            }
        };
        registers.write_row(collective.result.low, &values, group);
        done |= group;
    }
    Ok(done)
}

/// The lane that a shuffle reads, if it is within bounds. Bits 8 to 12 of `bounds` mark the bits of a lane's number
/// that name its segment of the warp, and bits 0 to 4 give the limit within a segment.
#[inline]
fn source(mode: ShuffleMode, lane: i32, selector: i32, bounds: i32) -> Option<usize> {
    let selector = selector & 31;
    let segment = bounds >> 8 & 31;
    let limit = lane & segment | bounds & 31 & !segment;
    let source = match mode {
        ShuffleMode::Up => return (lane - selector >= limit).then_some((lane - selector) as usize),
        ShuffleMode::Down => lane + selector,
        ShuffleMode::Butterfly => lane ^ selector,
        ShuffleMode::Index => lane & segment | selector & !segment,
    };
    (source <= limit).then_some(source as usize)
}
