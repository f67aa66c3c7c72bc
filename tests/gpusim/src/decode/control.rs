//! Decodes branches, barriers and collectives: the instructions that `machine` must coordinate among threads.

use super::{PtxDecodeResult, StatementReader, access, unknown};
use crate::program::{
    CollectiveOp, InstructionEffect, InstructionFn, PtxRegister, ShuffleMode, VoteMode, WarpCollective,
};
use crate::ptx::OperandType;

/// Decodes `bra`, `brx`, `ret`, `exit` and `trap`.
pub fn jump(reader: &mut StatementReader) -> PtxDecodeResult<InstructionEffect> {
    reader.flag("uni");
    Ok(match reader.name {
        "bra" => InstructionEffect::Branch(reader.targets()?[0]),
        "brx" => {
            reader.require("idx")?;
            let [index] = reader.sources()?;
            InstructionEffect::Switch(index, reader.targets()?.into())
        }
        "trap" => InstructionEffect::Trap,
        _ => InstructionEffect::Exit,
    })
}

/// Decodes a barrier for a whole block or for lanes of a warp. Barriers with a thread count are not supported.
pub fn barrier(reader: &mut StatementReader) -> PtxDecodeResult<InstructionEffect> {
    if reader.flag("warp") {
        reader.require("sync")?;
        return finish_collective(reader, PtxRegister::SINK, CollectiveOp::Synchronize);
    }
    reader.flag("cta");
    reader.flag("aligned");
    if reader.flag("sync") {
        reader.number()?;
        return Ok(InstructionEffect::Barrier(None));
    }
    reader.require("red")?;
    let vote = match (reader.one_of(&["and", "or", "popc"]), reader.ty()?) {
        (Some("and"), OperandType::PREDICATE) => VoteMode::All,
        (Some("or"), OperandType::PREDICATE) => VoteMode::Any,
        (Some("popc"), OperandType::U32) => VoteMode::Count,
        _ => return unknown(),
    };
    let result = reader.destination()?;
    reader.number()?;
    Ok(InstructionEffect::Barrier(Some((vote, result, reader.condition()?))))
}

/// Decodes `shfl`, `vote` and `redux`.
pub fn collective(reader: &mut StatementReader) -> PtxDecodeResult<InstructionEffect> {
    reader.require("sync")?;
    let ty = reader.ty()?;
    let (result, in_range) = reader.destination_pair()?;
    let exchange = match (reader.name, ty) {
        ("shfl", OperandType::U32) => {
            let mode = match reader.one_of(&["up", "down", "bfly", "idx"]) {
                Some("up") => ShuffleMode::Up,
                Some("down") => ShuffleMode::Down,
                Some("bfly") => ShuffleMode::Butterfly,
                Some(_) => ShuffleMode::Index,
                None => return unknown(),
            };
            let [value, lane, bounds] = reader.sources()?;
            CollectiveOp::Shuffle { mode, value, lane, bounds, in_range: in_range.unwrap_or(PtxRegister::SINK) }
        }
        ("vote", _) => {
            let vote = match (reader.one_of(&["all", "any", "uni", "ballot"]), ty) {
                (Some("all"), OperandType::PREDICATE) => VoteMode::All,
                (Some("any"), OperandType::PREDICATE) => VoteMode::Any,
                (Some("uni"), OperandType::PREDICATE) => VoteMode::Uniform,
                (Some("ballot"), OperandType::U32) => VoteMode::Ballot,
                _ => return unknown(),
            };
            CollectiveOp::Vote(vote, reader.condition()?)
        }
        ("redux", OperandType::U32 | OperandType::S32) => {
            reader.needs(80)?;
            let [value] = reader.sources()?;
            CollectiveOp::Reduce(value, ty, access::update(reader)?)
        }
        _ => return unknown(),
    };
    finish_collective(reader, result, exchange)
}

/// Completes a collective with its member mask, which is always the last operand.
fn finish_collective(
    reader: &mut StatementReader,
    result: PtxRegister,
    exchange: CollectiveOp,
) -> PtxDecodeResult<InstructionEffect> {
    let [members] = reader.sources()?;
    Ok(InstructionEffect::Collective(Box::new(WarpCollective { members, result, exchange })))
}

pub fn active_mask(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    reader.require("b32")?;
    let result = reader.destination()?;
    Ok(Box::new(move |registers, mask| registers.write_row(result.low, &[mask; 32], mask)))
}
