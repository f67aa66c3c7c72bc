//! Parses the tokens of a PTX module into its syntax tree, by recursive descent.

use super::lexer::{self, PtxToken};
use super::{
    OperandType, PtxDeclaration, PtxKernel, PtxModule, PtxOperand, PtxScope, PtxStatement, PtxVariable, StateSpace,
};
use crate::{CudaResultCode, Result, SimulatedDriverError};

pub fn parse(source: &str) -> Result<PtxModule<'_>> {
    let mut parser = PtxParser { tokens: lexer::tokens(source), at: 0 };
    let mut module = PtxModule::default();
    while !parser.peek().is_empty() {
        match parser.peek() {
            ".visible" | ".extern" | ".weak" => parser.at += 1,
            ".entry" => module.entries.push(parser.entry()?),
            ".func" | ".section" | ".pragma" => parser.skip_item()?,
            _ => {
                module.variables.push(parser.variable()?);
                parser.expect(";")?;
            }
        }
    }
    Ok(module)
}

struct PtxParser<'a> {
    tokens: Vec<PtxToken<'a>>,
    at: usize,
}

impl<'a> PtxParser<'a> {
    /// The next token's text, which is empty at the end of the input.
    fn peek(&self) -> &'a str {
        self.tokens.get(self.at).map_or("", |token| token.text)
    }

    fn line(&self) -> u32 {
        self.tokens.get(self.at).or(self.tokens.last()).map_or(0, |token| token.line)
    }

    fn expected(&self, what: &str) -> SimulatedDriverError {
        CudaResultCode::INVALID_PTX.with_message(format!(
            "PTX line {}: expected {what}, found `{}`",
            self.line(),
            self.peek()
        ))
    }

    fn take<T>(&mut self, what: &str, read: impl FnOnce(&'a str) -> Option<T>) -> Result<T> {
        let value = read(self.peek()).ok_or_else(|| self.expected(what))?;
        self.at += 1;
        Ok(value)
    }

    fn accept(&mut self, text: &str) -> bool {
        let found = self.peek() == text;
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        self.take(text, |found| (found == text).then_some(()))
    }

    fn name(&mut self) -> Result<&'a str> {
        self.take("a name", |text| text.starts_with(|c: char| c.is_alphabetic() || "_$%".contains(c)).then_some(text))
    }

    fn number(&mut self) -> Result<u64> {
        let negative = self.accept("-");
        let value = self.take("a number", lexer::number)?;
        Ok(if negative { value.wrapping_neg() } else { value })
    }

    fn ty(&mut self) -> Result<OperandType> {
        self.take("a type", |text| OperandType::parse(text.strip_prefix('.')?))
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.accept(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Skips through the next semicolon or balanced pair of braces.
    fn skip_item(&mut self) -> Result<()> {
        let mut depth = 0;
        loop {
            match self.take("the end of the item", |text| (!text.is_empty()).then_some(text))? {
                "{" => depth += 1,
                "}" if depth > 1 => depth -= 1,
                "}" => return Ok(()),
                ";" if depth == 0 => return Ok(()),
                _ => {}
            }
        }
    }

    fn variable(&mut self) -> Result<PtxVariable<'a>> {
        let space = self.take("a declaration", |text| StateSpace::parse(text.strip_prefix('.')?))?;
        let align = if self.accept(".align") { Some(self.number()? as usize) } else { None };
        let element = self.ty()?.bytes();
        if self.accept(".ptr") {
            self.accept(".global");
            if self.accept(".align") {
                self.number()?;
            }
        }
        let name = self.name()?;
        let mut size = Some(element);
        if self.accept("[") {
            size = if self.peek() == "]" { None } else { Some(element * self.number()? as usize) };
            self.expect("]")?;
        }
        let mut initial = Vec::new();
        if self.accept("=") {
            let braced = self.accept("{");
            for value in self.list(Self::number)? {
                initial.extend(&value.to_le_bytes()[..element]);
            }
            if braced {
                self.expect("}")?;
            }
        }
        Ok(PtxVariable { name, space, align: align.unwrap_or(element).max(1), size, initial })
    }

    fn entry(&mut self) -> Result<PtxKernel<'a>> {
        self.expect(".entry")?;
        let mut entry = PtxKernel { name: self.name()?, ..PtxKernel::default() };
        if self.accept("(") && !self.accept(")") {
            entry.parameters = self.list(Self::variable)?;
            self.expect(")")?;
        }
        while !self.accept("{") {
            let known = [".maxntid", ".reqntid", ".minnctapersm", ".maxnreg"];
            let directive = self.take("a kernel's body", |text| known.contains(&text).then_some(text))?;
            let values = self.list(Self::number)?;
            let block = [0, 1, 2].map(|axis| values.get(axis).map_or(1, |&value| value as u32));
            match directive {
                ".maxntid" => entry.max_threads = Some(block.iter().product()),
                ".reqntid" => entry.required_block = Some(block),
                _ => {}
            }
        }
        self.scope(&mut entry, None)?;
        Ok(entry)
    }

    /// Reads from after an opening brace through the closing one.
    fn scope(&mut self, entry: &mut PtxKernel<'a>, parent: Option<usize>) -> Result<()> {
        let scope = entry.scopes.len();
        entry.scopes.push(PtxScope { parent, ..PtxScope::default() });
        while !self.accept("}") {
            if self.accept("{") {
                self.scope(entry, Some(scope))?;
            } else if self.accept(".reg") {
                self.registers(&mut entry.scopes[scope])?;
            } else if self.peek() == ".pragma" {
                self.skip_item()?;
            } else if self.peek().starts_with('.') {
                let variable = self.variable()?;
                entry.scopes[scope].names.insert(variable.name, PtxDeclaration::Variable(variable));
            } else if self.tokens.get(self.at + 1).is_some_and(|token| token.text == ":") {
                let name = self.name()?;
                self.expect(":")?;
                let label = if self.accept(".branchtargets") {
                    PtxDeclaration::BranchTargets(self.list(Self::name)?)
                } else {
                    PtxDeclaration::Label(entry.statements.len())
                };
                entry.scopes[scope].names.insert(name, label);
            } else if !self.accept(";") {
                entry.statements.push(self.statement(scope)?);
            }
        }
        Ok(())
    }

    fn registers(&mut self, scope: &mut PtxScope<'a>) -> Result<()> {
        let ty = self.ty()?;
        self.list(|parser| {
            let name = parser.name()?;
            if parser.accept("<") {
                scope.numbered.insert(name, (ty, parser.number()?));
                return parser.expect(">");
            }
            scope.names.insert(name, PtxDeclaration::Register(ty));
            Ok(())
        })?;
        self.expect(";")
    }

    fn statement(&mut self, scope: usize) -> Result<PtxStatement<'a>> {
        let line = self.line();
        let guard = if self.accept("@") { Some(self.operand()?) } else { None };
        let opcode = self.name()?;
        let mut operands = Vec::new();
        if opcode.starts_with("call") {
            // Calls have a syntax of their own; decoding rejects them by their opcode.
            self.skip_item()?;
        } else if !self.accept(";") {
            operands = self.list(Self::operand)?;
            self.expect(";")?;
        }
        Ok(PtxStatement { line, scope, guard, opcode, operands })
    }

    fn operand(&mut self) -> Result<PtxOperand<'a>> {
        if self.accept("!") {
            Ok(PtxOperand::Negated(self.name()?))
        } else if self.accept("{") {
            let elements = self.list(Self::operand)?;
            self.expect("}")?;
            Ok(PtxOperand::Vector(elements))
        } else if self.accept("[") {
            let base = self.operand()?;
            let offset = if self.accept("+") || self.peek() == "-" { self.number()? } else { 0 };
            self.expect("]")?;
            Ok(PtxOperand::Address(Box::new(base), offset))
        } else if self.peek().starts_with(|c: char| c == '-' || c.is_ascii_digit()) {
            Ok(PtxOperand::Number(self.number()?))
        } else {
            let name = self.name()?;
            Ok(if self.accept("|") { PtxOperand::Pair(name, self.name()?) } else { PtxOperand::Name(name) })
        }
    }
}
