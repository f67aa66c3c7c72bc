//! Decodes loads, stores and atomics, which `machine::state_spaces` carries out.

use super::{PtxDecodeResult, StatementReader, integer, unknown};
use crate::program::{AtomicUpdateFn, InstructionEffect, InstructionFn, MemoryInstruction, MemoryOp, PtxRegister};
use crate::ptx::StateSpace;

/// Consumes the modifiers that only concern caches or visibility: in the simulator every access is seen at once.
fn skip_hints(reader: &mut StatementReader) {
    let hints = [
        "nc", "ca", "cg", "cs", "lu", "cv", "wb", "wt", "volatile", "weak", "relaxed", "acquire", "release", "acq_rel",
        "sc", "cta", "gpu", "sys", "gl",
    ];
    let is_hint = |text: &str| hints.contains(&text) || text.starts_with("L1") || text.starts_with("L2");
    while reader.modifier(|text| is_hint(text).then_some(())).is_some() {}
}

/// Decodes `membar`, `fence` and `prefetch`, which change no value.
pub fn hint(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    skip_hints(reader);
    if reader.name == "prefetch" {
        reader.space();
        reader.address()?;
    }
    Ok(Box::new(|_, _| {}))
}

/// Decodes `ld`, `ldu`, `st`, `atom` and `red`.
pub fn decode(reader: &mut StatementReader) -> PtxDecodeResult<InstructionEffect> {
    skip_hints(reader);
    let space = reader.space();
    let ty = reader.ty()?;
    let count = reader.one_of(&["v2", "v4"]).map_or(1, |vector| if vector == "v2" { 2 } else { 4 });
    let writable = !matches!(space, StateSpace::Const | StateSpace::Param);
    let ((base, offset), transfer) = match reader.name {
        "ld" | "ldu" => {
            let results = reader.elements(StatementReader::destination_of)?;
            (reader.address()?, MemoryOp::Load(results))
        }
        "st" if writable => (reader.address()?, MemoryOp::Store(reader.elements(StatementReader::source_of)?)),
        "atom" | "red" if writable && ty.is_integer() => {
            let result = if reader.name == "atom" { reader.destination()? } else { PtxRegister::SINK };
            let address = reader.address()?;
            let (operands, update) = if reader.flag("cas") {
                let swap: AtomicUpdateFn = |_, old, [expected, new]| if old == expected { new } else { old };
                (reader.sources()?, swap)
            } else {
                ([reader.sources::<1>()?[0], PtxRegister::ZERO], update(reader)?)
            };
            (address, MemoryOp::Atomic { result, operands, update })
        }
        _ => return unknown(),
    };
    let access = MemoryInstruction { space, base, offset, ty, transfer };
    if ty.packed || ty.bits < 8 || access.size() != count * ty.bytes() {
        return unknown();
    }
    if access.size() > 16 {
        reader.needs(100)?;
    }
    Ok(InstructionEffect::Access(Box::new(access)))
}

/// Decodes the operator of an atomic or of a reduction.
pub fn update(reader: &mut StatementReader) -> PtxDecodeResult<AtomicUpdateFn> {
    Ok(match reader.one_of(&["add", "min", "max", "and", "or", "xor", "exch", "inc", "dec"]) {
        Some("add") => |_, old, [b, _]| old.wrapping_add(b),
        Some("min") => |ty, old, [b, _]| integer::min(ty, old, b),
        Some("max") => |ty, old, [b, _]| integer::max(ty, old, b),
        Some("and") => |_, old, [b, _]| old & b,
        Some("or") => |_, old, [b, _]| old | b,
        Some("xor") => |_, old, [b, _]| old ^ b,
        Some("exch") => |_, _, [b, _]| b,
        Some("inc") => |_, old, [b, _]| if old >= b { 0 } else { old + 1 },
        Some("dec") => |_, old, [b, _]| if old == 0 || old > b { b } else { old - 1 },
        _ => return unknown(),
    })
}
