import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec'
import { InvalidOptionsError } from '../base/errors.js'
import { toLabel } from '../base/label.js'
import type { Choice, FieldType, FormField } from './form.js'

/** A form's field, completed from the job's schema. */
export interface Field extends FormField {
  label: string
  type: FieldType
  hint: string | undefined
  /** The schema's default. */
  initial: unknown
  /** Whether it must be filled in. It is `undefined` if the job has no JSON Schema that lists its args. */
  required: boolean | undefined
  /** The arg must be there but may be `null`, so that is what an empty field gives. */
  isNullWhenEmpty: boolean
  rules: Rules
}

/** What a field's schema asks of its value. */
export interface Rules {
  isInteger: boolean
  /** `min` and `max` bound a number's value, a text's length, or the number of options that are chosen. */
  min?: number | undefined
  max?: number | undefined
  /** The exclusive bounds of a number that has no `step`. */
  above?: number | undefined
  below?: number | undefined
  /** A number must be a multiple of this. */
  step?: number | undefined
  format?: string | undefined
  pattern?: string | undefined
  example?: string | undefined
}

/** The parts of JSON Schema that say something about a control. */
interface JsonSchema {
  $ref?: string
  $defs?: Record<string, JsonSchema>
  anyOf?: JsonSchema[]
  oneOf?: JsonSchema[]
  type?: string | string[]
  format?: string
  pattern?: string
  examples?: unknown[]
  multipleOf?: number
  enum?: (Choice['value'] | null)[]
  const?: Choice['value']
  items?: JsonSchema
  properties?: Record<string, JsonSchema>
  required?: string[]
  title?: string
  description?: string
  default?: unknown
  minimum?: number
  maximum?: number
  exclusiveMinimum?: number
  exclusiveMaximum?: number
  minLength?: number
  maxLength?: number
  minItems?: number
  maxItems?: number
}

/** These make each library leave out what JSON Schema cannot say, such as a refinement, instead of throwing. */
const LENIENT: Record<string, Record<string, unknown>> = {
  zod: { unrepresentable: 'any' },
  valibot: { errorMode: 'ignore' },
  arktype: { fallback: ({ base }: { base: unknown }) => base },
}

const TYPES: Record<string, FieldType> = {
  string: 'text',
  number: 'number',
  integer: 'number',
  boolean: 'checkbox',
}
const FORMATS: Record<string, FieldType> = { date: 'date', 'date-time': 'datetime', month: 'month' }

function jsonSchemaOf(schema: StandardSchemaV1 | undefined): JsonSchema | undefined {
  const { vendor = '', jsonSchema } = (schema?.['~standard'] ?? {}) as Partial<StandardJSONSchemaV1.Props>
  return jsonSchema?.input({ target: 'draft-2020-12', libraryOptions: LENIENT[vendor] })
}

/** A JSON Pointer writes a slash as ~1, and a tilde as ~0. */
function referredBy($ref: string, root: JsonSchema): JsonSchema {
  return root.$defs?.[$ref.replace('#/$defs/', '').replaceAll('~1', '/').replaceAll('~0', '~')] ?? {}
}

/** Follows a reference, and takes away `null` as an alternative. */
function simplify(schema: JsonSchema, root: JsonSchema): JsonSchema {
  const { $ref, anyOf, oneOf = anyOf, ...own } = schema
  if ($ref) return { ...simplify(referredBy($ref, root), root), ...own }
  const alternatives = oneOf?.filter(({ type }) => type !== 'null').map((one) => simplify(one, root))
  if (alternatives?.length === 1) return { ...alternatives[0], ...own }
  return { ...own, oneOf: alternatives }
}

function allowsNull(
  { $ref, type, enum: values, anyOf, oneOf = anyOf }: JsonSchema,
  root: JsonSchema,
): boolean {
  const others = [...(oneOf ?? []), ...($ref ? [referredBy($ref, root)] : [])]
  return (
    [type, values].flat().some((one) => one === 'null' || one === null) ||
    others.some((one) => allowsNull(one, root))
  )
}

function choicesIn({ enum: values, oneOf }: JsonSchema): Choice[] | undefined {
  const named =
    values
      ?.map((value): JsonSchema => ({ const: value ?? undefined }))
      .filter((one) => one.const !== undefined) ?? oneOf
  if (!named?.every((one) => one.const !== undefined)) return undefined
  return named.map(({ const: value = '', title }) => ({ value, label: title ?? String(value) }))
}

function controlFor({ type, format = '' }: JsonSchema, hasChoices: boolean): FieldType | undefined {
  const [only = '', ...others] = [type ?? []].flat().filter((name) => name !== 'null')
  if (hasChoices) return only === 'array' ? 'multiselect' : 'select'
  return others.length > 0 ? undefined : (FORMATS[format] ?? TYPES[only])
}

function rulesOf(schema: JsonSchema): Rules {
  const { format, pattern, exclusiveMinimum: above, exclusiveMaximum: below } = schema
  const isInteger = [schema.type].flat().includes('integer')
  const step = schema.multipleOf ?? (isInteger ? 1 : undefined)
  const min = schema.minimum ?? schema.minLength ?? schema.minItems
  const max = schema.maximum ?? schema.maxLength ?? schema.maxItems
  const example = schema.examples?.[0]?.toString()
  if (step === undefined) return { isInteger, min, max, above, below, format, pattern, example }
  // A browser counts its steps from `min`, and has no exclusive bounds. So each bound becomes the nearest multiple that is allowed.
  const inSteps = (bound: number): number => Number((bound / step).toPrecision(15))
  const [least, most] = [
    Math.max(Math.ceil(inSteps(min ?? -Infinity)), Math.floor(inSteps(above ?? -Infinity)) + 1),
    Math.min(Math.floor(inSteps(max ?? Infinity)), Math.ceil(inSteps(below ?? Infinity)) - 1),
    // Zod gives every integer the bounds ±`MAX_SAFE_INTEGER`, which are dropped here because they tell a user nothing.
  ].map((steps) => (Math.abs(steps * step) < 1e15 ? Number((steps * step).toPrecision(15)) : undefined))
  return { isInteger, min: least, max: most, step, example }
}

/** Completes the fields of the job `name`, or throws an error that says what to add. */
export function completeFields(
  name: string,
  fields: FormField[],
  args: StandardSchemaV1 | undefined,
): Field[] {
  const described = jsonSchemaOf(args)
  const root = described && simplify(described, described)

  return fields.map((field, at) => {
    const { key } = field
    function refuse(problem: string): never {
      throw new InvalidOptionsError(`the field "${key}" in the form of the job "${name}" ${problem}.`)
    }
    if (fields.findIndex((other) => other.key === key) < at) refuse('is listed twice')
    if (root?.properties && !Object.hasOwn(root.properties, key))
      refuse(`is not among its \`args\`, which are: ${Object.keys(root.properties).join(', ')}`)

    const property = root?.properties?.[key] ?? {}
    const schema = simplify(property, described ?? {})
    const isNeeded = root?.properties && (root.required?.includes(key) ?? false)
    const isNullWhenEmpty = Boolean(isNeeded) && allowsNull(property, described ?? {})
    const options =
      field.options ?? choicesIn(schema.items ? simplify(schema.items, described ?? {}) : schema)
    const type = field.type ?? controlFor(schema, options !== undefined)
    if (!type)
      refuse(
        `has no control that can be told from its schema. Give it \`options\` or a \`type\`, as in { key: '${key}', type: 'text' }${root ? '' : '; or give the job a schema that has Standard JSON Schema, such as Zod 4.2, ArkType, or Valibot through toStandardJsonSchema'}`,
      )
    if (type.endsWith('select') && !options) refuse('needs `options` to choose from')
    if (!type.endsWith('select') && field.options)
      refuse("has `options`, so its `type` must be 'select' or 'multiselect'")
    return {
      key,
      type,
      options: type.endsWith('select') ? options : undefined,
      label: field.label ?? schema.title ?? toLabel(key),
      hint: schema.description,
      initial: schema.default,
      required: isNeeded && !isNullWhenEmpty,
      isNullWhenEmpty,
      rules: rulesOf(schema),
    }
  })
}
