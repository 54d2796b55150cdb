import type { Check } from '../base/checks.js'
import { callable, isObject, listOf, oneOf, optional, refuse, shape, text, when } from '../base/checks.js'
import type { Awaitable, UnlessFound, Untyped } from '../base/types.js'

/**
 * A signed-in user, as `identify` gives it. Its other fields reach `authorize`, `allowRecipient` and
 * `form.args`. To have them checked in jobs too, add them to this interface with `declare module`.
 */
export interface User {
  id: string | number
  /** Prefills the mail form. */
  email?: string | null
}

/** Fastify's request. The interface is empty here, and the plugin's types add the members. */
// biome-ignore lint/suspicious/noEmptyInterface: only an interface can be added to
export interface FormRequest {}

/** A job cannot see the type that `identify` returns, so any property is allowed until the app adds its own to `User`. */
type FormUser = keyof User extends 'id' | 'email' ? User & Record<string, Untyped> : User

const FIELD_TYPES = [
  'text',
  'number',
  'date',
  'month',
  'datetime',
  'checkbox',
  'select',
  'multiselect',
] as const
export type FieldType = (typeof FIELD_TYPES)[number]

export interface Choice {
  value: string | number | boolean
  label: string
}

/** One of the args that the user may set. A `label`, `type` or `options` that is not given comes from the job's schema. */
export interface FormField {
  key: string
  label?: string | undefined
  type?: FieldType | undefined
  /** The values to choose from. No other is accepted. */
  options?:
    | readonly Choice[]
    | ((request: FormRequest, user: FormUser) => Awaitable<readonly Choice[]>)
    | undefined
}

export type FieldList = readonly (string | FormField)[]

type KeyOf<Field> = Field extends { key: infer Key } ? Key : Field
type KeysOf<Value> = Value extends readonly unknown[] ? never : Value extends object ? keyof Value : never

/** A type error if `Input` lacks any of the keys. Nothing is checked unless both are known exactly. */
type AmongArgs<Key, Input> = UnlessFound<Lacking<Key, Input>, { notAmongArgs: Lacking<Key, Input> }>
type Lacking<Key, Input> = string extends Key
  ? never
  : unknown extends Input
    ? never
    : Exclude<Key, KeysOf<Input>>

export interface WithForm<Input, Fields extends FieldList, FormArgs> {
  /** Offer a request form at `/jobs/:name`. With `true` it has no fields, and the args are the query, which users can edit. Default: false. */
  form?: boolean | FormOptions<Input, Fields, FormArgs>
}

export interface FormOptions<Input = Untyped, Fields extends FieldList = FieldList, FormArgs = unknown> {
  /** The args that the user may set, in order. Default: none. */
  fields?: Fields & NoInfer<AmongArgs<KeyOf<Fields[number]>, Input>>
  /**
   * The run's other args, and the fields' first values. It may be async, and refuses by throwing. Without `identify`,
   * `user` is `null`.
   */
  args?(request: FormRequest, user: FormUser): FormArgs & NoInfer<AmongArgs<KeysOf<Awaited<FormArgs>>, Input>>
}

export interface FormSettings {
  fields?: FormField[] | undefined
  args: FormOptions['args']
}

export const checkChoices: Check<Choice[]> = when(
  (value) =>
    Array.isArray(value) &&
    value.every(
      (one) => /^(string|number|boolean)$/.test(typeof one?.value) && typeof one.label === 'string',
    ),
  'a list of { value, label }',
)

const checkField: Check<FormField> = (value, path) =>
  shape<FormField>({
    key: text,
    label: optional(text),
    type: optional(oneOf(...FIELD_TYPES)),
    options: (given, at) =>
      typeof given === 'function' ? (given as FormField['options']) : optional(checkChoices)(given, at),
  })(typeof value === 'string' ? { key: value } : value, path)

const FROM_QUERY: FormSettings = { args: (request) => (request as { query?: unknown }).query }

export const checkForm: Check<FormSettings | undefined> = (value, path) => {
  if (value === undefined || value === false) return undefined
  if (value === true) return FROM_QUERY
  if (!isObject(value) || !(value.fields || value.args)) refuse(path, 'true, false or { fields, args }')
  return shape<FormSettings>({ fields: optional(listOf(checkField)), args: optional(callable()) })(
    value,
    path,
  )
}
