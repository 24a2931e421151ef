//! Lines of text.

use super::{Extractor, LineSource, Sort};
use crate::intake::sink::listed;
use crate::intake::{Sink, WHOLE_LINE};
use crate::parse::{Fault, FieldId, Fields, Line};

impl Extractor {
    /// `fields` are those of the line's surroundings, such as its path.
    pub(super) fn take_text(
        &mut self,
        source: &mut LineSource<'_>,
        line: Line<'_>,
        fields: Fields<'_>,
        sink: &mut dyn Sink,
    ) -> Result<(), Fault> {
        if self.state.accepted == 0 && self.state.rejected == 0 {
            self.warn_of_absent_fields(fields, sink);
        }
        self.annotations.read_key(fields)?;
        self.annotations.read(fields, &self.options)?;
        self.time_text(source, line, fields, sink);
        if !self.options.is_bucketed() {
            let words = self.words_field.and_then(|field| fields.get(field));
            return self.give_words(words.map_or(line.bytes, |cell| fields.text(cell)), sink);
        }
        self.insist_on(Sort::Named)?;
        self.read_what_is_said(line.bytes, fields);
        self.state.selection.count(fields.names, &self.options, sink);
        self.follow_selection(fields.names);
        self.values.clear();
        self.add_to_bucket(source, line.bytes, fields, sink)
    }

    fn warn_of_absent_fields(&self, fields: Fields<'_>, sink: &mut dyn Sink) {
        let has = |name: &str| fields.cells().iter().any(|cell| fields.name(cell) == name);
        let mentioned = self.options.mentioned_fields();
        let absent = mentioned.iter().filter(|(_, name)| name != WHOLE_LINE && !has(name));
        let absent = listed(absent.map(|(named_by, name)| format!("`{name}` ({named_by})")));
        if !absent.is_empty() {
            sink.warning(&format!(
                "a line of text has no fields, so there is no {absent}; --pattern picks fields out of it"
            ));
        }
    }
}

/// The text whose words `--words` asks for.
pub(super) fn of_field<'a>(
    field: FieldId,
    fields: Fields<'a>,
    line: &'a [u8],
) -> Result<&'a [u8], Fault> {
    let name = fields.names.name(field);
    match fields.get(field) {
        Some(cell) if fields.is_null(cell) => Err(Fault::in_field(
            name,
            "null, so there are no words; journalctl writes that for a long text unless given --all",
        )),
        Some(cell) => Ok(fields.text(cell)),
        None if name == WHOLE_LINE => Ok(line),
        None => Err(Fault::in_field(name, "absent, so there are no words")),
    }
}
