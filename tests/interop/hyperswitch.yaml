# The cases of test_hyperswitch.py. Unless one says otherwise, it is called by POST with a JSON body, a header X-Tier,
# a query, and "a b/c" for the path's {t}. In a template, d is the answer that has this body:
data:
  text: plain
  spaced: a b&c
  accented: café
  encoded: a%20b%2Fc
  int: 42
  real: 1.5
  zero: 0
  'yes': true
  'no': false
  none: null
  blank: ''
  list: [1, two, {three: 3}]
  flat: [a, b]
  map: {a: 1, b: 2}
  other: {b: 9, c: 3}
  with-hyphen: joined
  key: text
  iso: '2024-02-29T12:34:56.789Z'
  zoned: '2024-03-01T01:00:00+02:00'
  day: '2024-02-29'
  mail: Thu, 29 Feb 2024 12:34:56 GMT
  epoch: '1709210096000'

templates:
  # Paths
  - '{{d.body.text}}'
  - '{{d.body.int}}'
  - '{{d.body.real}}'
  - '{{d.body.zero}}'
  - '{{d.body.yes}}'
  - '{{d.body.no}}'
  - '{{d.body.none}}'
  - '{{d.body.blank}}'
  - '{{d.body.absent}}'
  - '{{d.body.list}}'
  - '{{d.body.map}}'
  - '{{d.body}}'
  - '{{d.status}}'
  - '{{d.headers.x-tag}}'
  - '{{d.headers["x-tag"]}}'
  - '{{d.body.with-hyphen}}'
  - '{{d.body.list[0]}}'
  - '{{d.body.list[2].three}}'
  - '{{d.body.list[9]}}'
  - '{{d.body.list.length}}'
  - '{{d.body.text.length}}'
  - '{{d.body.text.absent}}'
  - '{{d.body[d.body.key]}}'
  - '{{d.body["map"].b}}'
  - '{{d.body.list[d.body.map.a]}}'
  - '{{ d.body.text }}'
  - '{{$.d.body.text}}'
  - '{{globals.d.status}}'
  - "{{d.body.map}}\n"
  - {body: '{{d.body.absent.x}}', fails: 500}
  - {body: '{{d.body.none.x}}', fails: 500}
  # The request
  - '{{request.method}}'
  - '{{request.params.t}}'
  - '{{request.params.domain}}'
  - '{{request.query.q}}'
  - '{{request.query.n}}'
  - '{{request.query.empty}}'
  - '{{request.query.many}}'
  - '{{request.query}}'
  - '{{request.headers.x-tier}}'
  - '{{request.body}}'
  - '{{request.body.deep.k}}'
  - '{{name}}'
  - '{{tags}}'
  - '{{absent}}'
  - '{name}'
  - '{+tags}'
  # Forms, and text round them
  - '{d.body.spaced}'
  - '{+d.body.spaced}'
  - '{/d.body.spaced}'
  - '{d.body.accented}'
  - '{d.body.encoded}'
  - '{d.body.absent}'
  - '{d.body.none}'
  - '{d.body.flat}'
  - 'x{/d.body.absent}'
  - 'n={d.body.int}'
  - '<{{d.body.text}}>'
  - '{{d.body.text}} and {{d.body.int}}'
  - '{{d.body.text}}{{d.body.real}}'
  - 'is {{d.body.yes}}, not {{d.body.no}}'
  - 'all: {{d.body.flat}}'
  - 'end: {{d.body.absent}}'
  - 'no template at all'
  - {body: [1, '{{d.body.text}}', {k: '{{d.body.int}}', gone: '{{d.body.absent}}'}]}
  - {body: {n: 1.5, t: true}}
  # Literals
  - '{{"quoted"}}'
  - "{{'single'}}"
  - '{{12}}'
  - '{{[1, "a", d.body.int]}}'
  - '{{ {a: 1, "b c": d.body.text} }}'
  - '{{ {outer: {inner: [d.status]}} }}'
  # Functions
  - '{{default(d.body.text, "usual")}}'
  - '{{default(d.body.absent, "usual")}}'
  - '{{default(d.body.none, 1)}}'
  - '{{default(d.body.zero, 1)}}'
  - '{{default(d.body.no, 1)}}'
  - '{{default(d.body.blank, 1)}}'
  - '{{default(d.body.map, 1)}}'
  - '{{default(absent, default(also-absent, name))}}'
  - {body: '{{default(d.body.absent.x, 1)}}', fails: 500}
  - '{{merge(d.body.map, d.body.other)}}'
  - '{{merge(d.body.other, d.body.map)}}'
  - '{{merge(d.body.absent, d.body.map)}}'
  - '{{merge(d.body.map, d.body.none)}}'
  - '{{merge({a: "mine"}, d.body.map)}}'
  - {body: '{{merge(d.body.text, d.body.map)}}', fails: 500}
  - '{{strip(d.body.map, "a")}}'
  - '{{strip(d.body.other, ["b", "c", "z"])}}'
  - {body: '{{strip(d.body.absent, "a")}}', fails: 500}
  - {body: '{{strip(d.body.map, 1)}}', fails: 500}
  - '{{filter(d.body, ["int", "map", "absent"])}}'
  - '{{filter(merge(d.body.map, d.body.other), ["c"])}}'
  - {body: '{{filter(d.body.text, ["a"])}}', fails: 500}
  - '{{date(d.body.iso)}}'
  - '{{date(d.body.iso, "iso")}}'
  - '{{date(d.body.zoned, "iso")}}'
  - '{{date(d.body.day, "rfc822")}}'
  - '{{date(d.body.mail, "iso")}}'
  - '{{date(d.body.epoch, "iso")}}'
  - {body: '{{date(d.body.text)}}', fails: 500}
  - {body: '{{date(d.body.iso, "roman")}}', fails: 500}
  - '{{decode(d.body.encoded)}}'
  - '{{decode(d.body.int)}}'
  - '{{decode(d.body.absent)}}'
  - '{decode(d.body.encoded)}'
  # Sub-requests
  - {request: {uri: 'BACKEND/p/{t}'}}
  - {request: {uri: 'BACKEND/p/{+t}'}}
  - {request: {uri: 'BACKEND/p/{{t}}'}}
  - {request: {uri: 'BACKEND/p{/t}'}}
  - {request: {uri: 'BACKEND/p{/request.query.absent}'}}
  - {request: {uri: 'BACKEND/{domain}/{d.body.accented}/{d.body.int}'}}
  - {request: {uri: 'BACKEND/p/{default(request.query.absent, "usual")}'}}
  - {request: {query: {a: '{{q}}', b: '{{d.body.int}}', c: fixed}}}
  - {request: {query: {a: '{q}'}}}
  - {request: {query: '{{filter(request.query, ["n", "q"])}}'}}
  - {request: {headers: {x-t1: '{{x-tier}}', x-t2: '{x-tier}', x-t3: '{t}', x-t4: '{{d.body.int}}'}}}
  - {request: {headers: '{{merge({"x-t": "set"}, filter(request.headers, ["x-tier"]))}}'}}
  - {request: {method: '{{request.query.absent}}'}}
  - {request: {method: '{{request.method}}', body: {a: '{{name}}', b: 'x y'}}}
  - {request: {method: put, body: 'Dear {{name}}'}}
  - {request: {method: put, headers: {content-type: application/json}, body: {n: '{{d.body.int}}', l: '{{tags}}'}}}
  - {request: {method: post, headers: {content-type: application/json}, body: '{{request.body}}'}}

handlers:
  - steps: [{a: {return: {status: 201, headers: {x-t: one}, body: made}}}]
  - steps: [{a: {return: {status: 200, body: {list: [1, 2]}}}}]
  - steps: [{a: {return: {status: 204}}}]
  - steps: [{a: {request: {method: get, uri: BACKEND/data}}}]
  - steps: [{a: {request: {method: get, uri: BACKEND/text}, return: true}}]
  - steps: [{a: {request: {uri: BACKEND/echo}}}]
  - steps: [{a: {request: {method: delete, uri: BACKEND/echo}}}]
  - steps: [{a: {request: {method: get, uri: BACKEND/text}, return: {status: 200, body: {said: '{{a.body}}'}}}}]
  - {steps: [{a: {request: {method: get, uri: BACKEND/status/404}}}, {b: {return: {status: 200}}}], fails: 404}
  - {steps: [{a: {request: {method: post, uri: BACKEND/status/503}}}], fails: 503}
  - {steps: [{a: {request: {method: get, uri: BACKEND/status/409}, catch: {status: 404}}}], fails: 409}
  - steps:
      - a: {request: {method: get, uri: BACKEND/status/404}, catch: {status: 404}}
      - b: {return: {status: 200, body: {was: '{{a.status}}'}}}
  - steps:
      - a: {request: {method: get, uri: BACKEND/status/410}, catch: {status: [404, 41x]}}
      - b: {return: {status: 200, body: caught}}
  - steps:
      - a: {request: {method: get, uri: BACKEND/data}, return_if: {status: 2xx}}
      - b: {return: {status: 200, body: not reached}}
  - steps:
      - a: {request: {method: get, uri: BACKEND/status/404}, catch: {status: 4xx}, return_if: {status: 2xx}}
      - b: {return: {status: 200, body: missed}}
  - steps:
      - a:
          request: {method: get, uri: BACKEND/status/404}
          catch: {status: 404}
          return_if: {status: 404}
          return: {status: 200, body: instead}
      - b: {return: {status: 200, body: not reached}}
  - steps:
      - a: {request: {method: get, uri: BACKEND/status/200}, return_if: {status: 200, body: {note: so it goes}}}
      - b: {return: {status: 200, body: unequal}}
  - steps:
      - a: {request: {method: get, uri: BACKEND/status/200}, return_if: {status: 200, body: {note: other}}}
      - b: {return: {status: 200, body: unequal}}
  - steps:
      - a: {request: {method: get, uri: BACKEND/data}, return_if: {status: 201}, response: {status: 200, body: skipped}}
      - b: {return: {status: 200, body: '{{a.body.map}}'}}
  - steps:
      - a: {request: {method: get, uri: BACKEND/data}, response: {status: 202, body: {only: '{{a.body.int}}'}}}
      - b: {return: {status: '{{a.status}}', body: '{{a.body}}'}}
  - steps:
      - a: {request: {method: get, uri: BACKEND/data}}
        b: {request: {method: get, uri: BACKEND/text}}
      - c: {return: {status: 200, body: {a: '{{a.body.text}}', b: '{{b.body}}'}}}
  - steps:
      - a: {request: {method: get, uri: BACKEND/data}, return: {status: 200, body: {sibling: '{{b.body}}'}}}
        b: {request: {method: get, uri: BACKEND/text}}
  - steps:
      - a: {request: {method: get, uri: BACKEND/data}}
      - b: {request: {method: get, uri: 'BACKEND/echo/{a.body.text}'}}
      - c: {request: {method: put, uri: BACKEND/echo, headers: {content-type: application/json}, body: '{{b.body}}'}}
  - steps:
      - a: {request: {method: get, uri: BACKEND/data}}
      - b: {return: {status: 200, headers: '{{filter(a.headers, ["x-tag", "content-type"])}}', body: '{{a.body.map}}'}}
  - steps: [{a: {return: {status: 200, body: first}}}, {b: {request: {method: get, uri: BACKEND/status/500}}}]
  # Routing and parameters
  - {path: '/{m:page}/{t}{/r}', target: /page/one, steps: &params [{a: {return: {status: 200, body: '{{request.params}}'}}}]}
  - {path: '/{m:page}/{t}{/r}', target: /page/one/2, steps: *params}
  - {path: '/{m:page}/{t}', target: /other/one, steps: *params, fails: 404}
  - {path: '/{+rest}', target: /x/y/z, steps: *params}
  - {path: '/{t}', target: /one/two, steps: *params, fails: 404}
  - {parameters: [{name: absent, in: query, required: true, schema: {type: string}}], steps: *params, fails: 400}
  - {parameters: [{name: q, in: query, schema: {type: integer}}], steps: *params, fails: 400}
  - {parameters: [{name: q, in: query, schema: {type: string, enum: [a, b]}}], steps: *params, fails: 400}
  - parameters: [{name: n, in: query, schema: {type: integer}}]
    steps: [{a: {return: {status: 200, body: {n: '{{request.query.n}}'}}}}]

departures:
  - about: An entry with only `response`
    steps: [{a: {response: {status: 200, body: built}}}, {b: {return: {status: 200, body: '{{a.body}}'}}}]
    ours: [200, {}, built]
    theirs: refused
  - about: A result with no `status`
    steps: [{a: {return: {body: fine}}}]
    ours: [200, {}, fine]
    theirs: 500
  - about: The last step
    steps: [{a: {request: {method: get, uri: BACKEND/text}, return_if: {status: 201}}}]
    ours: [200, {}, café]
    theirs: 500
  - about: The last step
    steps: [{a: {request: {method: get, uri: BACKEND/text}, response: {status: 200, body: shaped}}}]
    ours: [200, {}, shaped]
    theirs: [200, {}, café]
  - about: A `return` of 400 or more
    steps: [{a: {return: {status: 403, body: frozen}}}]
    ours: [403, {}, frozen]
    theirs: 403
  - about: A missing value or a map inside text
    body: '<{{d.body.absent}}|{{d.body.map}}>'
    ours: [200, {}, {v: '<|{"a":1,"b":2}>'}]
    theirs: [200, {}, {v: '<undefined|[object Object]>'}]
  - about: Apostrophes and JSON in text
    body: "it's {\"a\": 1}"
    ours: [200, {}, {v: "it's {\"a\": 1}"}]
    theirs: refused
  - about: A number in `{x}`
    body: '{d.body.int}'
    ours: [200, {}, {v: '42'}]
    theirs: [200, {}, {v: 42}]
  - about: '`requestTemplate`'
    body: '{{requestTemplate({said: "{{d.body.text}}"})}}'
    ours: [200, {}, {v: {said: plain}}]
    theirs: [200, {}, {}]
  - about: A method that the path lacks
    method: PUT
    steps: *params
    ours: 405
    theirs: 404
  - about: A value that climbs
    target: /..%2F..
    request: {uri: 'BACKEND/p/{+t}'}
    ours: 400
    theirs: [200, {}, [GET, /p/../.., {}, '']]
