//! Undoes what web pages, chat windows and word processors do to YAML, and keeps the numbers of its
//! lines.
//!
//! Only the syntax is touched. What is in straight quotes or in a block scalar stays as it is.

const OPENING_DOUBLE: [char; 3] = ['“', '”', '„'];
const OPENING_SINGLE: [char; 3] = ['‘', '’', '‚'];

/// Each has the number of its line, and none has any of its text.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum PasteError {
    #[error(
        "has a tab in the indentation of line {0}, and is not valid YAML or not certain with \
         spaces in its place"
    )]
    Tab(usize),
    #[error("has a typographic quote in line {0} whose value has no clear end")]
    Quote(usize),
    #[error("has a Markdown fence in line {0}, with text on both sides of it")]
    Fence(usize),
    #[error(
        "is not valid YAML, and has the look-alike or invisible character U+{:04X} in line {line}",
        *.character as u32
    )]
    Character { line: usize, character: char },
}

impl PasteError {
    pub fn fix(self) -> &'static str {
        match self {
            Self::Tab(_) => "indent with spaces only",
            Self::Quote(_) => "put the value in straight quotes",
            Self::Fence(_) => "keep only the YAML between the fences",
            Self::Character { .. } => "type that line again",
        }
    }
}

pub struct NormalisedYaml {
    pub text: String,
    /// The first line whose indentation depends on the width of a tab.
    pub first_tab: Option<usize>,
}

pub fn normalise(text: &str, tab_width: usize) -> Result<NormalisedYaml, PasteError> {
    let mut scanner = Scanner {
        tab_width,
        ..Scanner::default()
    };
    for (number, line) in (1..).zip(text.split('\n')) {
        if number > 1 {
            scanner.out.push('\n');
        }
        scanner.line(number, line.strip_suffix('\r').unwrap_or(line))?;
    }
    Ok(NormalisedYaml {
        text: scanner.out,
        first_tab: scanner.first_tab,
    })
}

/// For a document that has failed at this line. The parser often notices one line late.
pub fn odd_character(text: &str, failed_at: usize) -> Option<PasteError> {
    let is_odd = |character: &char| {
        matches!(character, '\u{2000}'..='\u{206F}' | '\u{FF00}'..='\u{FFFD}')
            || matches!(character, '\u{A0}' | '«' | '»' | '´')
            || (character.is_control() && *character != '\t')
    };
    let mut near = (1..)
        .zip(text.lines())
        .filter(|(line, _)| (failed_at.saturating_sub(1)..=failed_at).contains(line));
    near.find_map(|(line, text)| {
        Some(PasteError::Character {
            line,
            character: text.chars().find(is_odd)?,
        })
    })
}

#[derive(Default)]
struct Scanner {
    tab_width: usize,
    out: String,
    first_tab: Option<usize>,
    /// The straight quote that is open.
    quote: Option<char>,
    /// How many `[` and `{` are open.
    flow_depth: usize,
    block_scalar: Option<BlockScalar>,
    has_content: bool,
    /// The line of a fence that has come after content.
    closing_fence: Option<usize>,
}

struct BlockScalar {
    /// That of the key, which its lines are indented further than.
    parent_indent: usize,
    /// That of its first line.
    indent: Option<usize>,
}

impl Scanner {
    fn line(&mut self, number: usize, line: &str) -> Result<(), PasteError> {
        let (indent, rest) = self.split_indent(line, usize::MAX);
        if let Some(block) = self
            .block_scalar
            .as_mut()
            .filter(|block| rest.is_empty() || indent > block.parent_indent)
        {
            let limit = if rest.is_empty() {
                block.indent.unwrap_or(0)
            } else {
                *block.indent.get_or_insert(indent)
            };
            let (indent, rest) = self.split_indent(line, limit);
            self.indent(
                number,
                indent,
                &line[..line.len() - rest.len()],
                !rest.trim().is_empty(),
            );
            self.out.push_str(if limit == 0 { "" } else { rest });
            return Ok(());
        }
        self.block_scalar = None;
        if self.quote.is_none() && is_fence(rest) {
            self.closing_fence = self.closing_fence.or(self.has_content.then_some(number));
            return Ok(());
        }
        let is_content = !rest.is_empty() && !rest.starts_with('#');
        if let Some(fence) = self.closing_fence.filter(|_| is_content) {
            return Err(PasteError::Fence(fence));
        }
        self.has_content |= is_content;
        self.indent(number, indent, &line[..line.len() - rest.len()], is_content);
        self.content(number, indent, rest)
    }

    /// The columns that it takes, up to `limit`, and what follows them.
    fn split_indent<'a>(&self, line: &'a str, limit: usize) -> (usize, &'a str) {
        let mut columns = 0;
        for (place, character) in line.char_indices() {
            columns += match character {
                _ if columns >= limit => return (columns, &line[place..]),
                '\t' => self.tab_width - columns % self.tab_width,
                _ if is_invisible(character) => 0,
                _ if character.is_whitespace() => 1,
                _ => return (columns, &line[place..]),
            };
        }
        (columns, "")
    }

    fn indent(&mut self, number: usize, columns: usize, written: &str, is_content: bool) {
        if is_content && written.contains('\t') && self.flow_depth == 0 && self.quote.is_none() {
            self.first_tab.get_or_insert(number);
        }
        self.out.extend(std::iter::repeat_n(' ', columns));
    }

    fn content(&mut self, number: usize, indent: usize, line: &str) -> Result<(), PasteError> {
        let mut rest = line;
        // Whether a key or a value may begin here.
        let mut is_at_start = self.quote.is_none();
        let mut key_indent = indent;
        let mut has_key = false;
        while let Some(character) = rest.chars().next() {
            if self.quote.is_some() {
                rest = self.quoted(rest);
                continue;
            }
            let here = rest;
            rest = &rest[character.len_utf8()..];
            let next = rest.chars().find(|next| !is_invisible(*next));
            let ends_word = next.is_none_or(char::is_whitespace);
            let last = self.out.chars().next_back().unwrap_or('\n');
            match character {
                // Joiners have a use between letters of other scripts, and in emoji.
                '\u{200C}' | '\u{200D}' if !last.is_ascii() => self.out.push(character),
                _ if is_invisible(character) => {}
                _ if character.is_whitespace() => {
                    let is_in_value =
                        !is_at_start && !ends_word && !matches!(next, Some('#' | '}' | ']' | ':'));
                    self.out.push(if is_in_value { character } else { ' ' });
                }
                '#' if last.is_whitespace() => {
                    self.out.push_str(here);
                    break;
                }
                '"' | '\'' if is_at_start => {
                    self.out.push(character);
                    self.quote = Some(character);
                    is_at_start = false;
                }
                _ if is_at_start
                    && (OPENING_DOUBLE.contains(&character)
                        || OPENING_SINGLE.contains(&character)) =>
                {
                    rest = self
                        .typographic(character, rest)
                        .ok_or(PasteError::Quote(number))?;
                    is_at_start = false;
                }
                '-' | '–' | '—' if is_at_start && ends_word && !has_key && self.flow_depth == 0 =>
                {
                    self.out.push('-');
                    key_indent += 2;
                }
                '|' | '>' if is_at_start && self.flow_depth == 0 => {
                    self.out.push(character);
                    let parent_indent = if has_key {
                        key_indent
                    } else {
                        indent.min(key_indent.saturating_sub(2))
                    };
                    self.block_scalar = Some(BlockScalar {
                        parent_indent,
                        indent: None,
                    });
                    is_at_start = false;
                }
                _ => {
                    self.out.push(character);
                    let ends_key = character == ':'
                        && (ends_word || (self.flow_depth > 0 && "\"'".contains(last)));
                    has_key |= ends_key;
                    is_at_start = self.follow_flow(character, is_at_start) || ends_key;
                }
            }
        }
        Ok(())
    }

    /// Whether an entry of a `[` or `{` begins after this character.
    fn follow_flow(&mut self, character: char, is_at_start: bool) -> bool {
        match character {
            '[' | '{' if is_at_start => self.flow_depth += 1,
            ']' | '}' => self.flow_depth = self.flow_depth.saturating_sub(1),
            _ => {}
        }
        self.flow_depth > 0 && matches!(character, '[' | '{' | ',')
    }

    /// Copies up to the closing quote, and gives what follows it.
    fn quoted<'a>(&mut self, text: &'a str) -> &'a str {
        let mut characters = text.chars();
        while let Some(character) = characters.next() {
            self.out.push(character);
            match (self.quote, character) {
                (Some('"'), '\\') => self.out.extend(characters.next()),
                (Some('\''), '\'') if characters.as_str().starts_with('\'') => {
                    self.out.extend(characters.next())
                }
                (Some(quote), _) if quote == character => {
                    self.quote = None;
                    break;
                }
                _ => {}
            }
        }
        characters.as_str()
    }

    /// Writes a scalar in straight quotes, and gives what follows it. `None` where that is not
    /// certain.
    fn typographic<'a>(&mut self, opening: char, text: &'a str) -> Option<&'a str> {
        let is_double = OPENING_DOUBLE.contains(&opening);
        let (straight, closing) = if is_double {
            ('"', ['”', '“', '"'])
        } else {
            ('\'', ['’', '‘', '\''])
        };
        let (value, rest) = text.split_once(closing)?;
        let ends = rest
            .trim_start()
            .chars()
            .next()
            .is_none_or(|next| ":,]}#".contains(next));
        if !ends || (is_double && value.contains('\\')) {
            return None;
        }
        self.out.extend(
            [straight]
                .into_iter()
                .chain(value.chars())
                .chain([straight]),
        );
        Some(rest)
    }
}

fn is_fence(line: &str) -> bool {
    let language = line.trim_end().trim_start_matches(['`', '~']).trim_start();
    (line.starts_with("```") || line.starts_with("~~~"))
        && language
            .chars()
            .all(|letter| letter.is_ascii_alphanumeric())
}

fn is_invisible(character: char) -> bool {
    matches!(character, '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}')
        || matches!(character, '\u{AD}' | '\u{2060}' | '\u{FEFF}')
}
