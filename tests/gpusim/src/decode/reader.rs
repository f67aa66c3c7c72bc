//! Hands out the modifiers and the operands of one statement to the decoders.

use super::symbols::SymbolTable;
use super::{PtxDecodeResult, unknown};
use crate::program::{GuardPredicate, PtxRegister, predicate_bits};
use crate::ptx::{OperandType, PtxDeclaration, PtxOperand, PtxStatement, StateSpace};

/// A statement that is being decoded. Modifiers are consumed in any order, and operands from first to last.
pub struct StatementReader<'n, 'a> {
    /// The opcode without its modifiers.
    pub name: &'a str,
    symbols: &'n mut SymbolTable<'a>,
    scope: usize,
    modifiers: Vec<&'a str>,
    operands: std::slice::Iter<'a, PtxOperand<'a>>,
}

fn malformed<T>() -> PtxDecodeResult<T> {
    Err("unknown instruction: unexpected operands".into())
}

impl<'n, 'a> StatementReader<'n, 'a> {
    pub fn new(symbols: &'n mut SymbolTable<'a>, statement: &'a PtxStatement<'a>) -> Self {
        let mut parts = statement.opcode.split('.');
        let name = parts.next().unwrap_or_default();
        Self { name, symbols, scope: statement.scope, modifiers: parts.collect(), operands: statement.operands.iter() }
    }

    /// Fails if a modifier or an operand has not been consumed.
    pub fn finish(self) -> PtxDecodeResult<()> {
        match (self.modifiers.first(), self.operands.len()) {
            (None, 0) => Ok(()),
            (None, _) => malformed(),
            (Some(modifier), _) => Err(format!("unknown instruction: no .{modifier} here")),
        }
    }

    /// Fails unless the module's target is at least `arch`.
    pub fn needs(&self, arch: u32) -> PtxDecodeResult<()> {
        let target = self.symbols.kernel.target;
        if target < arch { Err(format!("needs sm_{arch}, but the target is sm_{target}")) } else { Ok(()) }
    }

    /// Consumes the first modifier that `read` accepts.
    pub fn modifier<T>(&mut self, read: impl Fn(&'a str) -> Option<T>) -> Option<T> {
        let (at, value) = self.modifiers.iter().enumerate().find_map(|(at, text)| Some((at, read(text)?)))?;
        self.modifiers.remove(at);
        Some(value)
    }

    pub fn one_of(&mut self, choices: &[&str]) -> Option<&'a str> {
        self.modifier(|text| choices.contains(&text).then_some(text))
    }

    /// Consumes the modifier `name`, and returns whether it was there.
    pub fn flag(&mut self, name: &str) -> bool {
        self.one_of(&[name]).is_some()
    }

    /// Like [`Self::flag`], but fails if the modifier is there and the target is older than `arch`.
    pub fn flag_since(&mut self, name: &str, arch: u32) -> PtxDecodeResult<bool> {
        if self.flag(name) { self.needs(arch).map(|()| true) } else { Ok(false) }
    }

    pub fn require(&mut self, name: &str) -> PtxDecodeResult<()> {
        if self.flag(name) { Ok(()) } else { unknown() }
    }

    pub fn ty(&mut self) -> PtxDecodeResult<OperandType> {
        self.modifier(OperandType::parse).map_or_else(unknown, Ok)
    }

    pub fn space(&mut self) -> StateSpace {
        self.modifier(StateSpace::parse).unwrap_or(StateSpace::Generic)
    }

    pub fn operand(&mut self) -> PtxDecodeResult<&'a PtxOperand<'a>> {
        self.operands.next().map_or_else(malformed, Ok)
    }

    pub fn source_of(&mut self, operand: &'a PtxOperand<'a>) -> PtxDecodeResult<PtxRegister> {
        match *operand {
            PtxOperand::Name(name) => self.symbols.value(self.scope, name),
            PtxOperand::Number(value) => Ok(self.symbols.literal(value)),
            _ => malformed(),
        }
    }

    pub fn sources<const N: usize>(&mut self) -> PtxDecodeResult<[PtxRegister; N]> {
        let mut sources = [PtxRegister::ZERO; N];
        for source in &mut sources {
            let operand = self.operand()?;
            *source = self.source_of(operand)?;
        }
        Ok(sources)
    }

    fn destination_named(&mut self, name: &'a str) -> PtxDecodeResult<PtxRegister> {
        match self.symbols.register(self.scope, name) {
            Some(register) if register.high == PtxRegister::ZERO.high => {
                Ok(PtxRegister { low: register.low, ..PtxRegister::SINK })
            }
            Some(register) => Ok(register),
            None if name == "_" => Ok(PtxRegister::SINK),
            None => Err(format!("unknown register {name}")),
        }
    }

    pub fn destination_of(&mut self, operand: &'a PtxOperand<'a>) -> PtxDecodeResult<PtxRegister> {
        match *operand {
            PtxOperand::Name(name) => self.destination_named(name),
            _ => malformed(),
        }
    }

    pub fn destination(&mut self) -> PtxDecodeResult<PtxRegister> {
        let operand = self.operand()?;
        self.destination_of(operand)
    }

    /// Reads a destination of the form `a` or `a|b`.
    pub fn destination_pair(&mut self) -> PtxDecodeResult<(PtxRegister, Option<PtxRegister>)> {
        match self.operand()? {
            PtxOperand::Pair(a, b) => Ok((self.destination_named(a)?, Some(self.destination_named(b)?))),
            operand => Ok((self.destination_of(operand)?, None)),
        }
    }

    /// Reads the usual operands: a destination, then `N` sources.
    pub fn operands<const N: usize>(&mut self) -> PtxDecodeResult<(PtxRegister, [PtxRegister; N])> {
        Ok((self.destination()?, self.sources()?))
    }

    /// Reads the elements of a vector operand. Any other operand counts as one element.
    pub fn elements(
        &mut self,
        read: fn(&mut Self, &'a PtxOperand<'a>) -> PtxDecodeResult<PtxRegister>,
    ) -> PtxDecodeResult<Vec<PtxRegister>> {
        match self.operand()? {
            PtxOperand::Vector(elements) => elements.iter().map(|element| read(self, element)).collect(),
            operand => Ok(vec![read(self, operand)?]),
        }
    }

    pub fn condition_of(&mut self, operand: &'a PtxOperand<'a>) -> PtxDecodeResult<GuardPredicate> {
        let (predicate, negated) = match *operand {
            PtxOperand::Negated(name) => (self.symbols.value(self.scope, name)?, true),
            PtxOperand::Number(value) => (self.symbols.literal(predicate_bits(value != 0).into()), false),
            _ => (self.source_of(operand)?, false),
        };
        Ok(GuardPredicate { predicate, negated })
    }

    /// Reads a predicate that may be negated.
    pub fn condition(&mut self) -> PtxDecodeResult<GuardPredicate> {
        let operand = self.operand()?;
        self.condition_of(operand)
    }

    /// Reads a predicate that may not be negated.
    pub fn predicate(&mut self) -> PtxDecodeResult<PtxRegister> {
        let GuardPredicate { predicate, negated } = self.condition()?;
        if negated { malformed() } else { Ok(predicate) }
    }

    pub fn number(&mut self) -> PtxDecodeResult<u64> {
        match *self.operand()? {
            PtxOperand::Number(value) => Ok(value),
            _ => malformed(),
        }
    }

    /// Reads `[base+offset]`.
    pub fn address(&mut self) -> PtxDecodeResult<(PtxRegister, u64)> {
        match self.operand()? {
            PtxOperand::Address(base, offset) => Ok((self.source_of(base)?, *offset)),
            _ => malformed(),
        }
    }

    /// Reads a label or the name of a list of branch targets, and returns the indices of their statements.
    pub fn targets(&mut self) -> PtxDecodeResult<Vec<usize>> {
        let PtxOperand::Name(name) = self.operand()? else {
            return malformed();
        };
        let label = |name: &&str| match self.symbols.declaration(self.scope, name) {
            Some(&PtxDeclaration::Label(target)) => Ok(target),
            _ => Err(format!("unknown label {name}")),
        };
        match self.symbols.declaration(self.scope, name) {
            Some(PtxDeclaration::BranchTargets(labels)) => labels.iter().map(label).collect(),
            _ => Ok(vec![label(name)?]),
        }
    }
}
