import js from '@eslint/js'
import { defineConfig, globalIgnores } from 'eslint/config'
import tseslint from 'typescript-eslint'

export default defineConfig(
  globalIgnores(['**/dist/', '**/.tap/', '**/.data/']),
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    // Tests carry no type annotations, so the rules that need types are for the source.
    files: ['lib/**/*.{ts,tsx}', 'example/**/*.ts'],
    ignores: ['**/*.test.ts'],
    extends: [tseslint.configs.recommendedTypeCheckedOnly],
    languageOptions: {
      parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname },
    },
    rules: {
      // Fastify tells a hook that takes no callback by its `async`, whether or not it awaits.
      '@typescript-eslint/require-await': 'off',
      // An assertion that MikroORM 6's types do not need may be needed by those of 7.
      '@typescript-eslint/no-unnecessary-type-assertion': 'off',
      // MikroORM's kinds of property are compared by their documented values, such as 'm:1'.
      '@typescript-eslint/no-unsafe-enum-comparison': 'off',
      // Our interfaces declare closures in method syntax, and these have no `this` to lose.
      '@typescript-eslint/unbound-method': 'off',
      // The host's ids and values have no known type, and `String()` is how they become text.
      '@typescript-eslint/no-base-to-string': 'off',
      // Passing on what was caught is not inventing a reason.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  {
    rules: {
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
      // Users augment empty interfaces to type their own user and context.
      '@typescript-eslint/no-empty-object-type': ['error', { allowInterfaces: 'always' }],
    },
  },
  {
    files: ['lib/**/*.ts'],
    ignores: ['lib/orm/**', 'lib/console/browser/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        ...[
          'CallExpression[callee.name="wrap"][arguments.length=2]',
          'MemberExpression[property.name=/^(get(UnitOfWork|Context|EntityFactory|Comparator|Snapshot)|takeSnapshot|__(?!esModule).*)$/]',
        ].map((selector) => ({ selector, message: "Use MikroORM's internals only in lib/orm/." })),
      ],
    },
  },
  {
    // Tests read JSON of any shape and make wrong calls on purpose.
    files: ['test/**', '**/*.test.ts'],
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
)
