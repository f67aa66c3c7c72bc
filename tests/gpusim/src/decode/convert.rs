//! Decodes moves, packing, and conversions of numbers and addresses into functions on a warp's registers.

use half::f16;

use super::float::{self, HalfClamp};
use super::lanewise::{narrow, wide};
use super::{PtxDecodeResult, StatementReader, unknown};
use crate::program::{InstructionFn, PtxRegister};
use crate::ptx::{OperandType, PtxTypeClass, StateSpace};

/// Decodes `mov`, which also packs a vector into a register, lowest element first, and unpacks a register likewise.
pub fn copy(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    let ty = reader.ty()?;
    if ty == OperandType::PREDICATE {
        return Ok(narrow((reader.destination()?, [reader.predicate()?]), |[a]| a));
    }
    let results = reader.elements(StatementReader::destination_of)?;
    let sources = reader.elements(StatementReader::source_of)?;
    let bits = 8 * ty.bytes() / results.len().max(sources.len());
    let element_type = OperandType::new(PtxTypeClass::Unsigned, bits as u32);
    let join = move |elements: &[u64]| {
        elements.iter().rev().fold(0, |whole, &value| whole << bits | element_type.extend(value))
    };
    Ok(match (&results[..], &sources[..]) {
        (&[result], &[a]) if ty.bits == 64 => wide((result, [a]), |[a]| a),
        (&[result], &[a]) => narrow((result, [a]), |[a]| a),
        (&[result], &[a, b]) if bits == 16 => narrow((result, [a, b]), |[a, b]| a & 0xFFFF | b << 16),
        (&[result], &[a, b]) => wide((result, [a, b]), move |elements| join(&elements)),
        (&[result], &[a, b, c, d]) => wide((result, [a, b, c, d]), move |elements| join(&elements)),
        ([_, _] | [_, _, _, _], &[whole]) => {
            let extract = |(i, &result): (usize, &PtxRegister)| {
                let half = PtxRegister { low: if i * bits < 32 { whole.low } else { whole.high }, ..PtxRegister::ZERO };
                narrow((result, [half]), move |[half]| half >> (i * bits % 32))
            };
            let steps: Vec<_> = results.iter().enumerate().map(extract).collect();
            Box::new(move |registers, mask| steps.iter().for_each(|step| step(registers, mask)))
        }
        _ => return unknown(),
    })
}

/// Decodes `cvta`, which converts between generic addresses and those of a state space.
pub fn address(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    let space = reader.space();
    let from_generic = reader.flag("to");
    if space == StateSpace::Generic || reader.ty()? != OperandType::U64 {
        return unknown();
    }
    let shift = if from_generic { space.window().wrapping_neg() } else { space.window() };
    Ok(wide(reader.operands()?, move |[address]| address.wrapping_add(shift)))
}

/// Decodes `cvt`, which converts between numeric types.
pub fn number(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    let (to, from) = (reader.ty()?, reader.ty()?);
    if !from.is_integer() && from != OperandType::F16 && from != OperandType::F32 {
        return unknown();
    }
    if to.is_integer() && from.is_integer() {
        return Ok(if reader.flag("sat") {
            wide(reader.operands()?, move |[a]| to.saturate(from.value(from.extend(a))))
        } else {
            wide(reader.operands()?, move |[a]| to.extend(from.extend(a)))
        });
    }
    let round_to_integer: Option<fn(f32) -> f32> = match reader.one_of(&["rni", "rzi", "rmi", "rpi"]) {
        Some("rni") => Some(f32::round_ties_even),
        Some("rzi") => Some(f32::trunc),
        Some("rmi") => Some(f32::floor),
        Some(_) => Some(f32::ceil),
        None => None,
    };
    // An integer that `f32` cannot hold exactly is far past the largest `f16`, so going through `f32` rounds only once.
    let value = move |bits: u64| {
        let value =
            if from.is_integer() { from.value(from.extend(bits)) as f32 } else { float::value(from, bits as u32) };
        round_to_integer.map_or(value, |round| round(value))
    };
    if to.is_integer() && round_to_integer.is_some() {
        reader.flag("sat");
        return Ok(wide(reader.operands()?, move |[a]| to.saturate(value(a) as i128)));
    }
    if to.class != PtxTypeClass::Float || to.bits == 64 {
        return unknown();
    }
    if from.is_integer() || from.bits > to.bits {
        reader.require("rn")?;
    }
    if (to, from) == (OperandType::F32, OperandType::F16) && round_to_integer.is_none() {
        return Ok(float::half_to_single(reader.operands()?));
    }
    if to == OperandType::F32 {
        return Ok(wide(reader.operands()?, move |[a]| float::single_bits(value(a)).into()));
    }
    let clamp = HalfClamp::read(reader, true)?;
    if (to, from) == (OperandType::F16, OperandType::F32) && round_to_integer.is_none() {
        return Ok(float::single_to_half(reader.operands()?, clamp));
    }
    let half = move |bits| u64::from(clamp.apply(f16::from_f32(value(bits)).to_bits()));
    if to.packed {
        reader.needs(80)?;
        return Ok(wide(reader.operands()?, move |[high, low]| half(high) << 16 | half(low)));
    }
    Ok(wide(reader.operands()?, move |[a]| half(a)))
}
