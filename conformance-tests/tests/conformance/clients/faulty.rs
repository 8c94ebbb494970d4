//! A small client that keeps every requirement but the one that it is told to break.

use std::time::{Duration, Instant};

use forrst_core::extension::{CANCEL, LIST, STATUS};
use serde_json::{Value, json};
use tokio::time::sleep;

struct Faulty {
    fault: &'static str,
    url: String,
    http: reqwest::Client,
}

/// The result, or the error as an adapter reports it.
type Outcome = Result<Value, Value>;

pub(super) async fn perform(fault: &'static str, task: Value) -> Value {
    let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    let client = Faulty { fault, url: task["url"].as_str().unwrap().to_owned(), http };
    let about = |function: &str| json!({"function": function, "arguments": {"operation_id": task["operation_id"]}});
    let outcome =
        match task["action"].as_str().unwrap() {
            "call" | "start" => client.call(&task).await,
            "resume" if client.breaks(22) => {
                client.call(&json!({"function": "reports.generate"})).await
            }
            "resume" => client
                .follow(
                    &json!({"operation_id": task["operation_id"], "poll": about(STATUS.name())}),
                    &task,
                )
                .await,
            "cancel" if client.breaks(40) => {
                client.ask(&about(CANCEL.name()), json!([])).await.or(Ok(Value::Null))
            }
            "cancel" => client.ask(&about(CANCEL.name()), json!([])).await,
            "list" => client.list().await,
            "verify" if client.breaks(42) => Ok(json!("éé")),
            "verify" => return super::ours::verify(&task),
            _ => return json!({"unsupported": true}),
        };
    outcome.map_or_else(|error| json!({"error": error}), |result| json!({"result": result}))
}

fn hint(holder: &Value) -> Duration {
    let hint = serde_json::from_value::<forrst_core::WireDuration>(holder["retry_after"].clone());
    hint.map_or(Duration::ZERO, Into::into).max(Duration::from_millis(50))
}

impl Faulty {
    fn breaks(&self, number: u32) -> bool {
        self.fault == format!("CLIENT-{number:03}")
    }

    /// One try: the response, or the error and the pause after which another may be made.
    async fn post(
        &self,
        call: &Value,
        extensions: &Value,
    ) -> Result<Value, (Value, Option<Duration>)> {
        let id = if self.breaks(2) { 1 } else { fastrand::u64(..) }.to_string();
        let protocol = if self.breaks(1) {
            json!("forrst/0.1")
        } else {
            json!({"name": "forrst", "version": "0.1.0"})
        };
        let body = json!({"protocol": protocol, "id": id, "call": call, "extensions": extensions})
            .to_string();
        let body = if self.breaks(3) { body.replace("740993,", "740992,") } else { body };
        let broken = |pause| (json!({"kind": "transport"}), pause);
        let post = self.http.post(&self.url).header("content-type", "application/json").body(body);
        let response = post.send().await.map_err(|_| broken(Some(hint(&Value::Null))))?;
        let (status, asked) =
            (response.status().as_u16(), response.headers().get("retry-after").cloned());
        let bytes = response.bytes().await.map_err(|_| broken(Some(hint(&Value::Null))))?;
        let body: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        if (body["protocol"].is_null() && !self.breaks(6))
            || (body["protocol"].is_string() && self.breaks(4))
        {
            let seconds = asked.map_or(0, |it| it.to_str().unwrap().parse().unwrap());
            return Err(broken(
                (status == 429 || status > 500).then_some(Duration::from_secs(seconds)),
            ));
        }
        let error = Some(&body["errors"][0]).filter(|it| it.is_object()).unwrap_or(&body["error"]);
        let Some(code) = error["code"].as_str().filter(|_| !(self.breaks(5) && status == 200))
        else {
            return Ok(body);
        };
        let may_pass = ["RATE_LIMITED", "UNAVAILABLE"].contains(&code)
            || (code == "IDEMPOTENCY_PROCESSING" && !self.breaks(35));
        let is_allowed = body["extensions"][0]["data"]["allowed"] != false || self.breaks(34);
        Err((
            json!({"kind": "server", "code": code}),
            (may_pass && is_allowed).then(|| hint(&error["details"])),
        ))
    }

    async fn send(&self, call: &Value, mut extensions: Value) -> Outcome {
        let (is_submit, is_keyed) =
            (call["function"] == "reports.generate", extensions[1].is_object());
        let may_repeat = if is_submit { is_keyed && !self.breaks(31) } else { !self.breaks(21) };
        loop {
            match self.post(call, &extensions).await {
                Err((_, Some(pause))) if may_repeat => {
                    sleep(if self.breaks(33) { Duration::ZERO } else { pause }).await
                }
                other => return other.map_err(|it| it.0),
            }
            if self.breaks(30) && is_keyed {
                extensions[1]["options"]["key"] = fastrand::u64(..).to_string().into();
            }
        }
    }

    async fn ask(&self, call: &Value, extensions: Value) -> Outcome {
        Ok(self.send(call, extensions).await?["result"].take())
    }

    async fn call(&self, task: &Value) -> Outcome {
        let call = json!({"function": task["function"], "arguments": task["arguments"]});
        let key = if self.breaks(32) { 1 } else { fastrand::u64(..) }.to_string();
        let extensions = json!([
            {"urn": "urn:forrst:ext:async", "options": {"preferred": true}},
            {"urn": "urn:forrst:ext:idempotency", "options": {"key": key}},
        ]);
        let mut response = match self.send(&call, extensions.clone()).await {
            Err(error) if error["code"] == "EXTENSION_NOT_SUPPORTED" && !self.breaks(36) => {
                self.send(&call, json!([])).await?
            }
            other => other?,
        };
        let reply = response["extensions"][0].clone();
        match reply["urn"].as_str().is_some_and(|it| it.ends_with(":ext:async")) {
            true if !self.breaks(10) => match self.follow(&reply["data"], task).await {
                Err(_) if self.breaks(20) => self.ask(&call, extensions).await,
                outcome => outcome,
            },
            false if self.breaks(11) => Err(json!({"kind": "transport"})),
            _ => Ok(response["result"].take()),
        }
    }

    async fn follow(&self, acceptance: &Value, task: &Value) -> Outcome {
        let (id, began, mut record) =
            (&acceptance["operation_id"], Instant::now(), acceptance.clone());
        let own = json!({"function": STATUS.name(), "arguments": {"operation_id": id}});
        let ended =
            |kind: &str, code: &Value| Err(json!({"kind": kind, "operation_id": id, "code": code}));
        while task["timeout_ms"]
            .as_u64()
            .is_none_or(|it| began.elapsed() < Duration::from_millis(it))
        {
            if !self.breaks(14) {
                sleep(hint(if self.breaks(13) { &Value::Null } else { &record })).await;
            }
            record = match self
                .ask(if self.breaks(12) { &own } else { &acceptance["poll"] }, json!([]))
                .await
            {
                Ok(record) => record,
                Err(it) if it["code"] == "ASYNC_OPERATION_FAILED" && !self.breaks(17) => {
                    return ended("failed", &it["code"]);
                }
                Err(it) => return ended(it["kind"].as_str().unwrap(), &it["code"]),
            };
            match record["status"].as_str().unwrap() {
                _ if self.breaks(16) && record["operation_id"].is_null() => {
                    return ended("transport", &Value::Null);
                }
                "completed" if self.breaks(15) => return Ok(record["result"].take()),
                "completed" => {
                    return Ok(record.get("result").unwrap_or(&record["output"]).clone());
                }
                "cancelled" if !self.breaks(18) => return ended("cancelled", &Value::Null),
                "failed" | "cancelled" => return ended("failed", &record["errors"][0]["code"]),
                _ => {}
            }
        }
        if self.breaks(19) {
            self.ask(&json!({"function": CANCEL.name(), "arguments": own["arguments"]}), json!([]))
                .await?;
        }
        ended("timeout", &Value::Null)
    }

    async fn list(&self) -> Outcome {
        let (mut ids, mut arguments) = (Vec::new(), json!({}));
        loop {
            let page = self
                .ask(&json!({"function": LIST.name(), "arguments": arguments}), json!([]))
                .await?;
            let items = page["operations"].as_array().unwrap();
            ids.extend(items.iter().map(|it| it["id"].clone()));
            if page["next_cursor"].is_null() || (items.is_empty() && self.breaks(41)) {
                return Ok(ids.into());
            }
            arguments["cursor"] = page["next_cursor"].clone();
        }
    }
}
