//! The requests that cases start from.

use serde_json::{Value, json};

use crate::{
    Subject,
    case::{Check, skip},
    draft::{Body, Draft},
    session::{Session, unique},
};

pub(crate) const PING: &str = forrst_core::system::PING.name();

impl Session {
    /// A valid request with a fresh id. The protocol's own functions get their version.
    pub(crate) fn call(&self, function: &str, arguments: Value) -> Draft<'_> {
        let mut document = json!({
            "protocol": {"name": "forrst", "version": "0.1.0"},
            "id": unique("req"),
            "call": {"function": function, "arguments": arguments},
        });
        if function.starts_with("urn:cline:forrst:") {
            document["call"]["version"] = "1.0.0".into();
        }
        if !self.target.profile.context.is_empty() {
            document["context"] = self.target.profile.context.clone().into();
        }
        Draft::new(self, document)
    }

    /// A request whose body is exactly `bytes`.
    pub(crate) fn raw(&self, bytes: impl Into<Vec<u8>>) -> Draft<'_> {
        Draft { body: Body::Bytes(bytes.into()), ..Draft::new(self, Value::Null) }
    }

    /// A call of a function of the profile, with no extension.
    pub(crate) fn call_of(&self, subject: &Subject) -> Draft<'_> {
        let draft = self.call(&subject.name, subject.arguments.clone());
        let draft = match &subject.version {
            Some(version) => draft.at_version(Some(version)),
            None => draft,
        };
        Draft { is_slow: true, ..draft }
    }

    /// The cheapest call that succeeds: `ping`, or else a function of the profile.
    pub(crate) fn plain(&self) -> Draft<'_> {
        let profile = &self.target.profile;
        match (self.target.has_ping, &profile.quick, &profile.function) {
            (false, Some(quick), _) => self.call_of(quick),
            (false, None, Some(function)) => self.call_of(function).preferring_async(),
            _ => self.call(PING, json!({})),
        }
    }

    /// As [`Session::plain`], or a skip if no call is known to succeed.
    pub(crate) fn served(&self) -> Check<Draft<'_>> {
        let profile = &self.target.profile;
        match self.target.has_ping || profile.quick.is_some() || profile.function.is_some() {
            true => Ok(self.plain()),
            false => skip("the server has no ping, and no function was given"),
        }
    }

    /// A call that is answered at once, of the application's own if the profile has one.
    pub(crate) fn quick(&self) -> Check<Draft<'_>> {
        self.target.profile.quick.as_ref().map_or_else(|| self.served(), |it| Ok(self.call_of(it)))
    }

    /// A call of the test service's function `conformance.NAME`, or a skip.
    pub(crate) fn test_call(&self, name: &str, arguments: Value) -> Check<Draft<'_>> {
        match self.target.has_test_service {
            true => Ok(self.call(&format!("conformance.{name}"), arguments)),
            false => skip("it takes the test service, and a run that is given no function"),
        }
    }

    /// A call of the test service that declares `extension`, or a skip if the server lacks either.
    pub(crate) fn test_call_with(
        &self,
        (name, arguments): (&str, Value),
        extension: &'static str,
        options: Value,
    ) -> Check<Draft<'_>> {
        self.needs(extension)?;
        Ok(self.test_call(name, arguments)?.with(extension, options))
    }

    /// The long-running function, or a skip.
    pub(crate) fn function(&self) -> Check<&Subject> {
        let function = self.target.profile.function.as_ref();
        function.map_or_else(|| skip("no long-running function was given"), Ok)
    }

    /// A call of the long-running function, with no extension, or a skip.
    pub(crate) fn work(&self) -> Check<Draft<'_>> {
        Ok(self.call_of(self.function()?))
    }

    /// As [`Session::work`], with the second set of arguments.
    pub(crate) fn other_work(&self) -> Check<Draft<'_>> {
        match self.target.profile.other_arguments.clone() {
            None => skip("the profile has no other_arguments"),
            other => Ok(self.work()?.changed("/call/arguments", other)),
        }
    }

    /// As [`Session::work`], with each set of invalid arguments.
    pub(crate) fn invalid_work(&self) -> Check<Vec<Draft<'_>>> {
        let sets = &self.target.profile.invalid_arguments;
        if sets.is_empty() {
            return skip("the profile has no invalid_arguments");
        }
        let work = self.work()?;
        Ok(sets
            .iter()
            .map(|it| work.clone().changed("/call/arguments", Some(it.clone())))
            .collect())
    }

    /// A call of the function that fails, with no extension, or a skip.
    pub(crate) fn failing_work(&self) -> Check<Draft<'_>> {
        match &self.target.profile.failing {
            Some(failing) => Ok(self.call_of(failing)),
            None => skip("the profile has no failing function"),
        }
    }
}
