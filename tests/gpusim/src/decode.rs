//! Turns the parsed statements of a kernel into the operations on warps that `machine` runs. This happens once, when a
//! module is loaded.
//!
//! Each decoder consumes the modifiers that it implements. A modifier that is left over makes the instruction unknown,
//! so nothing runs with part of its meaning ignored.

mod access;
mod bits;
mod compare;
mod control;
mod convert;
mod float;
mod integer;
mod lanewise;
mod reader;
mod symbols;

use std::collections::HashMap;

use crate::CudaResultCode;
use crate::program::{DecodedKernel, Instruction, InstructionEffect};
use crate::ptx::{PtxKernel, PtxStatement, PtxTypeClass, PtxVariable};
use reader::StatementReader;
use symbols::SymbolTable;

/// A value, or why the instruction cannot run.
type PtxDecodeResult<T> = Result<T, String>;

fn unknown<T>() -> PtxDecodeResult<T> {
    Err("unknown instruction".into())
}

/// Decodes a kernel. The first instruction that cannot run is recorded as its `defect`, which fails any launch.
/// `globals` gives the address and size of each of the module's `variables` that is in global or constant memory.
pub fn kernel<'a>(
    entry: &'a PtxKernel<'a>,
    variables: &'a [PtxVariable<'a>],
    globals: &'a HashMap<String, (u64, usize)>,
    target: u32,
) -> DecodedKernel {
    let mut symbols = SymbolTable::new(entry, variables, globals, target);
    for statement in &entry.statements {
        match instruction(&mut symbols, statement) {
            Ok(instruction) => symbols.kernel.instructions.push(instruction),
            Err(cause) => {
                let PtxStatement { line, opcode, .. } = statement;
                let message = format!("kernel {}, PTX line {line}: `{opcode}`: {cause}", entry.name);
                symbols.kernel.defect = Some(CudaResultCode::ILLEGAL_INSTRUCTION.with_message(message));
                break;
            }
        }
    }
    let line = entry.statements.last().map_or(0, |statement| statement.line);
    symbols.kernel.instructions.push(Instruction { line, guard: None, operation: InstructionEffect::Exit });
    symbols.kernel
}

fn instruction<'a>(symbols: &mut SymbolTable<'a>, statement: &'a PtxStatement<'a>) -> PtxDecodeResult<Instruction> {
    let mut reader = StatementReader::new(symbols, statement);
    let guard = statement.guard.as_ref().map(|guard| reader.condition_of(guard)).transpose()?;
    let operation = operation(&mut reader)?;
    reader.finish()?;
    Ok(Instruction { line: statement.line, guard, operation })
}

fn operation(reader: &mut StatementReader) -> PtxDecodeResult<InstructionEffect> {
    let compute = match reader.name {
        "ld" | "ldu" | "st" | "atom" | "red" => return access::decode(reader),
        "bra" | "brx" | "ret" | "exit" | "trap" => return control::jump(reader),
        "bar" | "barrier" => return control::barrier(reader),
        "shfl" | "vote" | "redux" => return control::collective(reader),
        "activemask" => control::active_mask(reader),
        "membar" | "fence" | "prefetch" => access::hint(reader),
        "mov" => convert::copy(reader),
        "cvt" => convert::number(reader),
        "cvta" => convert::address(reader),
        "setp" | "set" => compare::decode(reader),
        "selp" => compare::select(reader),
        "and" | "or" | "xor" | "not" | "lop3" => bits::logic(reader),
        "shl" | "shr" | "shf" | "prmt" => bits::shift(reader),
        "bfe" | "bfi" | "popc" | "clz" | "brev" | "bfind" => bits::field(reader),
        "dp4a" | "dp2a" => integer::dot(reader),
        _ => match reader.ty()? {
            ty if ty.class == PtxTypeClass::Float => float::decode(reader, ty),
            ty if ty.packed => integer::packed(reader, ty),
            ty if ty.is_integer() && ty.bits >= 16 => integer::decode(reader, ty),
            _ => unknown(),
        },
    };
    compute.map(InstructionEffect::Compute)
}
