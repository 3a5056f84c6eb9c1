const js = require('@eslint/js');
const { defineConfig } = require('eslint/config');
const globals = require('globals');
const typescript = require('typescript-eslint');
const { layersRule } = require('./scripts/layers');

module.exports = defineConfig(
  { ignores: ['**/dist/', 'coverage/', '**/.scratch/', '.tools/', 'exports/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error', 'prefer-const': 'error' } },
  { files: ['**/test/**/*.js'], languageOptions: { globals: globals.jest } },
  { files: ['examples/blog/public/*.js'], languageOptions: { globals: globals.browser } },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.recommended],
    rules: {
      // `arguments` lets a public function warn of surplus ones that its type doesn't allow.
      'prefer-rest-params': 'off',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/consistent-type-imports': ['error', { disallowTypeAnnotations: false }],
    },
  },
  {
    files: ['**/src/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: __dirname } },
    rules: { '@typescript-eslint/no-floating-promises': 'error' },
  },
  {
    files: ['packages/*/src/**/*.ts'],
    plugins: { local: { rules: { layers: layersRule } } },
    rules: { 'local/layers': 'error' },
  },
  {
    files: [
      'packages/{cache-core,page-cache,http-cache}/src/**/*.ts',
      'packages/fragment/src/{cache,templates}/*.ts',
    ],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'AssignmentExpression[left.type=MemberExpression][right.type=/FunctionExpression$/]',
          message:
            'Give the function a name first. V8 puts a literal that is assigned to a property into its old ' +
            'generation, where it keeps the whole request alive until a full collection.',
        },
      ],
    },
  },
);
